//! Binary values, which are kept as text: one spelling for each value, so that equal bytes compare equal.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use base64::prelude::BASE64_STANDARD;
use volans_shared::schema::Encoding;

/// Padded Base64 or upper-case hexadecimal, with no white space; none if the text is not in that encoding.
pub(crate) fn canonical(text: &str, encoding: Encoding) -> Option<String> {
    let packed: String = text.split_ascii_whitespace().collect();
    match encoding {
        Encoding::Base64 => Some(BASE64_STANDARD.encode(STANDARD_NO_PAD.decode(packed.trim_end_matches('=')).ok()?)),
        Encoding::Hex => {
            let is_hex = packed.len().is_multiple_of(2) && packed.bytes().all(|byte| byte.is_ascii_hexdigit());
            is_hex.then(|| packed.to_ascii_uppercase())
        }
    }
}
