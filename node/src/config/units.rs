//! The values of settings, as people write them.

use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

const BYTE_UNITS: [&str; 5] = ["B", "KiB", "MiB", "GiB", "TiB"];
const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);

/// A positive number, and the unit that follows it in lower case.
fn quantity(text: &str) -> Option<(f64, String)> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number = number.trim().parse().ok().filter(|number| *number > 0.0)?;
    Some((number, unit.trim().to_lowercase()))
}

/// `G`, `GB` and `GiB` all mean 2³⁰, as is usual for memory.
pub(super) fn bytes(text: &str) -> Result<usize, &'static str> {
    let size = quantity(text).and_then(|(number, unit)| {
        let prefix = unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(&unit);
        let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix)?;
        Some(number * 1024f64.powi(power as i32))
    });
    let size = size.filter(|size| (1024.0..1e15).contains(size));
    size.map(|size| size as usize).ok_or("expected a size of at least 1KiB, such as 512MB or 4GB")
}

pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let time = quantity(text).and_then(|(number, unit)| {
        let units = [("ms", 0.001), ("", 1.0), ("s", 1.0), ("m", 60.0), ("h", 3600.0)];
        let (_, seconds) = units.into_iter().find(|(known, _)| *known == unit)?;
        Duration::try_from_secs_f64(number * seconds).ok()
    });
    time.filter(|time| *time <= LONGEST).ok_or("expected a time of up to a week, such as 500ms, 30s or 5m")
}

/// An address to listen on. Of a name's addresses, one of IPv4 is preferred.
pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map_err(|error| format!("{error}; expected HOST:PORT, as in 127.0.0.1:1123"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the host has no address".to_owned())
}

/// An address that is resolved only when it is used.
pub(super) fn host_and_port(text: &str) -> Result<String, &'static str> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok() => Ok(text.into()),
        _ => Err("expected HOST:PORT, as in 10.0.0.1:1124"),
    }
}

/// As a browser would send it.
pub(super) fn origin(text: &str) -> Result<String, &'static str> {
    let origin = text.trim().trim_end_matches('/').to_ascii_lowercase();
    match origin.split_once("://") {
        Some((_, host)) if !host.is_empty() && !host.contains(['/', '*']) => Ok(origin),
        _ => Err("expected a scheme and a host, as in https://charts.example.com"),
    }
}

pub(crate) fn format_bytes(bytes: u64) -> String {
    let power = (bytes.max(1).ilog(1024) as usize).min(BYTE_UNITS.len() - 1);
    let amount = bytes as f64 / 1024f64.powi(power as i32);
    format!("{} {}", (amount * 10.0).round() / 10.0, BYTE_UNITS[power])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for text in ["1GB", "1 GiB", "1g", "1024MB", "1073741824"] {
            assert_eq!(bytes(text), Ok(1 << 30), "{text}");
        }
        for text in ["", "GB", "-1GB", "0", "4", "1 gigabyte", "NaN", "99999999TB"] {
            assert!(bytes(text).is_err(), "{text}");
        }
        assert_eq!([0, 1536, 256 << 20].map(format_bytes), ["0 B", "1.5 KiB", "256 MiB"]);
    }

    #[test]
    fn times() {
        assert_eq!(duration("250ms"), Ok(Duration::from_millis(250)));
        assert_eq!(duration("1.5m"), duration("90"));
        for text in ["", "0s", "soon", "9999999h"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
