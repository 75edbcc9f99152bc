//! Everything that reads a client's bytes, without a socket or a database, for the fuzzer and for seeded tests.

use bytes::BytesMut;
use datafusion::arrow::array::BinaryArray;
use pgwire::messages::PgWireFrontendMessage as Message;
use volans_sql::types::{SqlType, Zone};

use crate::command::{self, Action};
use crate::copy::Splitter;
use crate::scram::Exchange;
use crate::values::{read_column, wider_numeric};
use crate::wire::{Failure, Format, Phase, decode};

/// Reads the bytes as messages of each phase, and what those hold as statements, values and COPY's data.
pub fn read_messages(bytes: &[u8]) {
    for phase in [Phase::Startup, Phase::Login, Phase::Session { max_data_bytes: 1 << 20 }] {
        let (mut bytes, mut splitter) = (BytesMut::from(bytes), None);
        loop {
            match decode(&mut bytes, phase) {
                Ok(Some(message)) => read(message, &mut splitter),
                Err(Failure::Error(_)) => {}
                Ok(None) | Err(_) => break,
            }
        }
    }
}

fn read(message: Message, splitter: &mut Option<Splitter>) {
    match message {
        Message::Query(query) => {
            for command in command::parse(&query.query).unwrap_or_default() {
                if let Action::CopyIn(target) = command.action {
                    *splitter = Splitter::new(target.options, vec!["a".into(), "b".into()]).ok();
                }
            }
        }
        Message::Parse(parse) => drop(command::parse(&parse.query)),
        Message::Bind(bind) => bind.parameters.iter().flatten().for_each(|value| read_as_every_type(value)),
        Message::CopyData(data) => {
            splitter.take_if(|splitter| splitter.split(&data.data, true).is_err()).map_or((), drop)
        }
        Message::PasswordMessageFamily(message) => {
            let data = message.into_sasl_initial_response().ok().and_then(|first| first.data).unwrap_or_default();
            Exchange::begin(&data, b"salt", b"nonce").and_then(|(exchange, _)| exchange.finish(&data));
        }
        _ => {}
    }
}

fn read_as_every_type(value: &[u8]) {
    let cells = BinaryArray::from(vec![value]);
    for ty in SqlType::all().flat_map(|ty| [ty.clone(), SqlType::array(ty)]) {
        for format in [Format::Text, Format::Binary] {
            let ty = wider_numeric(value, &ty, format).unwrap_or_else(|| ty.clone());
            read_column(&cells, &ty, format, &Zone::UTC).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn damaged_copies_of_the_fuzzers_seeds_cause_no_panic() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../cluster-tests/fuzz/seeds/postgres");
        let seeds = Vec::from_iter(
            std::fs::read_dir(folder).unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()),
        );
        assert!(!seeds.is_empty());
        for seed in seeds {
            let mut random = fastrand::Rng::with_seed(seed.len() as u64);
            for _ in 0..400 {
                let mut bytes = seed.clone();
                for _ in 0..random.u8(1..4) {
                    let choices = [0, 0x7f, 0x80, 0xff, random.u8(..), seed[random.usize(..seed.len())]];
                    bytes[random.usize(..seed.len())] = random.choice(choices).unwrap();
                }
                super::read_messages(&bytes);
            }
        }
    }
}
