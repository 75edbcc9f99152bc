//! EJDB's protocol.

use actix_web::web::ServiceConfig;

pub(super) fn routes(_: &mut ServiceConfig) {}

pub(super) fn root_routes(_: &mut ServiceConfig) {}
