//! What all Doradus commands share: URL parameters, the API's version, and the choice of XML or JSON.

use std::borrow::Cow;
use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::http::header::{ACCEPT, CONTENT_TYPE};
use actix_web::{FromRequest, HttpRequest, HttpResponse, web};
use volans_files::batch;
use volans_lang::dql::{Format, Message};
use volans_shared::{Error, Result, suggest};

use super::names::with_spaces;
use crate::http::PlainFailure;

/// Every command takes these. The last two are read by the request's `Context`.
const COMMON: [&str; 4] = ["format", "api", "stale", "timeout_ms"];

pub(super) struct Call {
    parameters: Vec<(String, String)>,
    /// What the URL or the `Accept` header asks for.
    asked: Option<Format>,
    /// The format of the body.
    pub sent: Option<Format>,
    /// The encoding of the body, if its `Content-Type` names one.
    charset: Option<String>,
    /// The shard and the key in the path, if they hold a `+` that may stand for a space.
    pub spaced_shard: Option<String>,
    pub spaced_key: Option<String>,
}

impl Call {
    fn of(http: &HttpRequest) -> Result<Self> {
        let parameters =
            web::Query::<Vec<(String, String)>>::from_query(http.query_string()).map_err(Error::invalid)?.0;
        // Doradus's Java client escapes a whole parameter, with its `=`.
        let unescaped = |(key, value): (String, String)| match key.split_once('=') {
            Some((key, escaped)) if value.is_empty() => (key.to_owned(), escaped.to_owned()),
            _ => (key, value),
        };
        let parameters: Vec<_> = parameters.into_iter().map(unescaped).collect();
        let header = |name: &str| http.headers().get(name).and_then(|value| value.to_str().ok());
        let parameter = |name: &str| parameters.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str());
        if let Some(version) = parameter("api").or(header("x-api-version")).filter(|version| version.trim() != "2") {
            return Err(Error::invalid(format!("the API's version is 2, not {version:?}")));
        }
        let unknown = |format| Error::invalid(format!("format is json or xml, not {format:?}"));
        let asked =
            parameter("format").map(|format| named_format(format).ok_or_else(|| unknown(format))).transpose()?;
        let asked = asked.or_else(|| header(ACCEPT.as_str())?.split(',').find_map(media_format));
        let content_type = header(CONTENT_TYPE.as_str());
        Ok(Self {
            asked,
            sent: content_type.and_then(media_format),
            charset: content_type.and_then(charset),
            parameters,
            spaced_shard: with_spaces(http, "shard"),
            spaced_key: with_spaces(http, "key"),
        })
    }

    /// The parameters that are given, of these. A name may be in any case, and any other name is refused.
    pub(super) fn named<'n>(&self, names: &[&'n str]) -> Result<Vec<(&'n str, String)>> {
        let mut given = Vec::new();
        for (key, value) in self.parameters.iter().filter(|(key, _)| !COMMON.contains(&key.as_str())) {
            let Some(name) = names.iter().find(|name| name.eq_ignore_ascii_case(key)) else {
                return Err(Error::invalid(suggest::unknown("parameter", key, names.iter().copied().chain(COMMON))));
            };
            if given.iter().any(|(known, _)| known == name) {
                return Err(Error::invalid(format!("the parameter {key} is given twice")));
            }
            given.push((*name, value.clone()));
        }
        Ok(given)
    }

    /// Like [`named`](Self::named), with a place for each name.
    pub(super) fn parameters<const N: usize>(&self, names: [&str; N]) -> Result<[Option<String>; N]> {
        let given = self.named(&names)?;
        Ok(names.map(|name| given.iter().find(|(known, _)| *known == name).map(|(_, value)| value.clone())))
    }

    /// The body in UTF-8. It shows its own format, since curl labels every body as a form.
    pub(super) fn decode<'b>(&mut self, body: &'b [u8]) -> Result<Cow<'b, [u8]>> {
        let body = batch::to_utf8(body, self.charset.as_deref())?;
        self.sent = Format::of(&body).or(self.sent);
        Ok(body)
    }

    pub(super) fn reply(&self, message: &Message) -> HttpResponse {
        self.reply_with(StatusCode::OK, message)
    }

    pub(super) fn reply_with(&self, status: StatusCode, message: &Message) -> HttpResponse {
        let format = self.asked.or(self.sent).unwrap_or(Format::Xml);
        let media_type = match format {
            Format::Xml => "text/xml; charset=utf-8",
            Format::Json => "application/json",
        };
        HttpResponse::build(status).content_type(media_type).body(message.write(format))
    }
}

impl FromRequest for Call {
    type Error = PlainFailure;
    type Future = Ready<Result<Self, PlainFailure>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::of(http).map_err(PlainFailure::from))
    }
}

fn named_format(name: &str) -> Option<Format> {
    let formats = [("json", Format::Json), ("xml", Format::Xml)];
    formats.into_iter().find(|(known, _)| name.trim().eq_ignore_ascii_case(known)).map(|(_, format)| format)
}

/// Of a media type such as `text/xml; charset=utf-8`.
fn media_format(media_type: &str) -> Option<Format> {
    named_format(media_type.split(';').next()?.split_once('/')?.1)
}

fn charset(media_type: &str) -> Option<String> {
    let mut parameters = media_type.split(';').filter_map(|parameter| parameter.split_once('='));
    let (_, label) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;
    Some(label.trim().trim_matches('"').to_owned())
}
