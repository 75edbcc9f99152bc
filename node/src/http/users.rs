//! Listing, adding and removing users.

use actix_web::HttpResponse;
use actix_web::http::header::CACHE_CONTROL;
use actix_web::web::{self, Path, Payload, ServiceConfig};
use volans_shared::Error;
use volans_shared::api::{NewUser, UserRights};

use super::{Context, Failure};

pub(super) fn routes(config: &mut ServiceConfig) {
    config.service(web::resource("/_users").get(list).post(add)).route("/_users/{name}", web::delete().to(remove));
}

async fn list(context: Context) -> Result<HttpResponse, Failure> {
    let users = context.writable()?.users(context.request()).await?;
    let rights = users.iter().map(|user| UserRights {
        name: user.name.clone(),
        read: user.read.clone(),
        write: user.write.clone(),
    });
    Ok(HttpResponse::Ok().json(Vec::from_iter(rights)))
}

async fn add(context: Context, payload: Payload) -> Result<HttpResponse, Failure> {
    context.writable()?;
    let rights: UserRights = serde_json::from_slice(&context.query_body(payload).await?).map_err(|error| {
        Error::invalid(format!(r#"the body must be like {{"name": "ann", "read": ["Mail"], "write": []}}: {error}"#))
    })?;
    let described = format!("{}, to read {:?} and write {:?}", rights.name, rights.read, rights.write);
    let token =
        context.audited("add user", &described, context.state.access.add_user(rights, context.request())).await?;
    Ok(HttpResponse::Ok().insert_header((CACHE_CONTROL, "no-store")).json(NewUser { token }))
}

async fn remove(context: Context, name: Path<String>) -> Result<HttpResponse, Failure> {
    context.audited("remove user", &name, context.writable()?.remove_user(&name)).await?;
    Ok(HttpResponse::Ok().finish())
}
