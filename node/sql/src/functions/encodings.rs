//! BYTEA, digests, and texts that stand for bytes.

use std::fmt::Write;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use datafusion::arrow::array::ArrayRef;
use datafusion::logical_expr::Volatility;
use ring::digest::{self, Algorithm};
use ring::rand::{SecureRandom, SystemRandom};

use super::call::{Bytes, Call};
use super::overload::{Overload, define};
use super::text::{join, substring_range};
use crate::error::{Result, SqlError, state};
use crate::types::{parse_bytea, parse_hex, write_hex};

pub(super) fn overloads() -> Vec<Overload> {
    vec![
        define("length(bytea) -> int4", |c| c.map(|bytes: &[u8]| Ok(bytes.len() as i32))).total(),
        define("octet_length(bytea) -> int4", |c| c.map(|bytes: &[u8]| Ok(bytes.len() as i32))).total(),
        define("bytes_concat(bytea, bytea) -> bytea", |c| c.map(|(a, b): (&[u8], &[u8])| Ok(Bytes([a, b].concat()))))
            .internal(),
        define("substr(bytea, int4, int4 = 2147483647) -> bytea", |c| c.map(substring)),
        define("md5(text) -> text", |c| c.map(|text: &str| Ok(hex(&md5::compute(text).0)))).total(),
        define("md5(bytea) -> text", |c| c.map(|bytes: &[u8]| Ok(hex(&md5::compute(bytes).0)))).total(),
        define("sha256(bytea) -> bytea", |c| hash(c, &digest::SHA256)),
        define("sha384(bytea) -> bytea", |c| hash(c, &digest::SHA384)),
        define("sha512(bytea) -> bytea", |c| hash(c, &digest::SHA512)),
        define("to_hex(int4) -> text", |c| c.map(|value: i32| Ok(format!("{value:x}")))),
        define("to_hex(int8) -> text", |c| c.map(|value: i64| Ok(format!("{value:x}")))),
        define("encode(bytea, text) -> text", |c| c.map(encode)),
        define("decode(text, text) -> bytea", |c| c.map(decode)),
        define("convert_to(text, text) -> bytea", |c| {
            c.map(|(text, encoding): (&str, &str)| only_utf8(encoding).map(|()| Bytes(text.into())))
        }),
        define("convert_from(bytea, text) -> text", |c| c.map(convert_from)),
        define("gen_random_uuid() -> uuid", |c| c.each_row(|_| random_uuid().map(Some)))
            .volatility(Volatility::Volatile),
    ]
}

fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(2 * bytes.len());
    write_hex(bytes, &mut text);
    text
}

fn hash(call: &Call<'_>, algorithm: &'static Algorithm) -> Result<ArrayRef> {
    call.map(|bytes: &[u8]| Ok(Bytes(digest::digest(algorithm, bytes).as_ref().to_vec())))
}

fn substring((bytes, from, length): (&[u8], i32, i32)) -> Result<Bytes> {
    let (skip, take) = substring_range(from, Some(length))?;
    Ok(Bytes(bytes.iter().skip(skip as usize).take(take.unwrap_or(0) as usize).copied().collect()))
}

fn unknown_encoding(name: &str) -> SqlError {
    SqlError::invalid_parameter(format!("unrecognized encoding: \"{name}\""))
}

fn encode((bytes, format): (&[u8], &str)) -> Result<String> {
    match format.to_ascii_lowercase().as_str() {
        "hex" => Ok(hex(bytes)),
        // PostgreSQL breaks the text into lines of 76 characters.
        "base64" => join(bytes.chunks(57).map(|line| BASE64_STANDARD.encode(line)), "\n"),
        "escape" => Ok(bytes.iter().fold(String::new(), |mut text, &byte| {
            let _ = match byte {
                b'\\' => text.write_str("\\\\"),
                1..128 => text.write_char(byte.into()),
                _ => write!(text, "\\{byte:03o}"),
            };
            text
        })),
        _ => Err(unknown_encoding(format)),
    }
}

fn decode((text, format): (&str, &str)) -> Result<Bytes> {
    let bytes = match format.to_ascii_lowercase().as_str() {
        "hex" => parse_hex(text),
        "base64" => BASE64_STANDARD
            .decode(text.split_ascii_whitespace().collect::<String>())
            .map_err(|error| SqlError::invalid_parameter(format!("invalid base64: {error}"))),
        "escape" => parse_bytea(text),
        _ => Err(unknown_encoding(format)),
    };
    bytes.map(Bytes)
}

fn only_utf8(encoding: &str) -> Result<()> {
    if encoding.replace('-', "").eq_ignore_ascii_case("utf8") {
        return Ok(());
    }
    Err(SqlError::unsupported(format!("the encoding {encoding}")))
}

fn convert_from<'a>((bytes, encoding): (&'a [u8], &str)) -> Result<&'a str> {
    only_utf8(encoding)?;
    let text = str::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    text.ok_or_else(|| SqlError::new(state::CHARACTER_NOT_IN_REPERTOIRE, "invalid byte sequence for encoding \"UTF8\""))
}

fn random_uuid() -> Result<String> {
    let mut bytes = [0; 16];
    SystemRandom::new().fill(&mut bytes).map_err(|_| SqlError::internal("the system gave no random bytes"))?;
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    Ok([&bytes[..4], &bytes[4..6], &bytes[6..8], &bytes[8..10], &bytes[10..]].map(hex).join("-"))
}
