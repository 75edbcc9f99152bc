//! The sample's tables: a year of messages in a shard a month, linked to people and their domains.

use std::fmt::Write;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use fastrand::Rng;
use futures::executor::block_on;
use volans_cluster::{Expiry, Node};
use volans_columns::{Batch, BatchBuilder, TableBuilder};
use volans_shared::schema::{Field, ScalarType, Schema, Shape, Table};
use volans_shared::time::{DAY, Date, HOUR};
use volans_shared::{Error, Result};

use super::people::{DEPARTMENTS, DOMAINS, People};
use super::{APP, long_tailed, pick, skewed};

/// How busy each day of the week is, from Monday, and each hour of the day.
const WEEKDAYS: [f64; 7] = [1.0, 1.12, 1.08, 1.0, 0.82, 0.16, 0.12];
const HOURS: [u8; 24] = [1, 1, 1, 1, 1, 2, 3, 7, 14, 20, 22, 19, 12, 15, 20, 19, 15, 10, 6, 4, 4, 3, 2, 1];
/// The same for each month, from January.
const SEASONS: [f64; 12] = [0.95, 1.0, 1.12, 1.02, 1.05, 1.1, 0.84, 0.66, 1.08, 1.14, 1.22, 0.8];

const PREFIXES: [&str; 3] = ["", "Re: ", "Fwd: "];
const PROJECTS: [&str; 12] =
    ["Orion", "Lyra", "Cygnus", "Draco", "Pegasus", "Carina", "Vela", "Aquila", "Hydra", "Lupus", "Pavo", "Tucana"];
const TAGS: [&str; 5] = ["follow-up", "customer", "urgent", "confidential", "automated"];

/// A batch stays well below the size that a node accepts.
const BATCH_MESSAGES: u32 = 250_000;
/// A shard is kept for this long after its month began.
const RETENTION: i64 = 3 * 365 * DAY;

/// A batch's values go in by their places in this schema, which `add_message` and `add_people` name.
fn schema() -> Schema {
    use ScalarType::{Boolean, Integer, Text, Timestamp};
    let one = |name, ty| Field::scalar(name, ty, false);
    let link = |name: &str, table: &str, inverse: &str| Field {
        name: name.to_owned(),
        shape: Shape::Link { table: table.to_owned(), inverse: inverse.to_owned() },
        group: None,
    };
    let table = |name: &str, fields| Table { name: name.to_owned(), fields, ..Table::default() };
    let message = vec![
        one("Subject", Text),
        one("SendDate", Timestamp),
        one("Size", Integer),
        one("Attachments", Integer),
        Field::scalar("Tags", Text, true),
        link("Sender", "Person", "Sent"),
        link("Recipients", "Person", "Received"),
    ];
    let person = vec![
        one("Name", Text),
        one("Department", Text),
        one("Office", Text),
        link("Domain", "Domain", "Members"),
        link("Manager", "Person", "Reports"),
        link("Reports", "Person", "Manager"),
        link("Sent", "Message", "Sender"),
        link("Received", "Message", "Recipients"),
    ];
    let domain = vec![one("Name", Text), one("IsInternal", Boolean), link("Members", "Person", "Domain")];
    let tables = vec![table("Message", message), table("Person", person), table("Domain", domain)];
    Schema { name: APP.to_owned(), tables, ..Schema::default() }
}

/// One day's start, and the numbers of its messages.
type Day = (i64, std::ops::Range<u32>);

/// Shares the messages out over the twelve months before this one.
fn calendar(now: i64, messages: u32) -> Vec<Day> {
    let this_month = Date { day: 1, ..Date::of(now) };
    let (start, end) = (Date { year: this_month.year - 1, ..this_month }.midnight(), this_month.midnight());
    let mut rng = Rng::with_seed(2);
    let weigh = |midnight: i64| {
        // 1970 began on a Thursday.
        let weekday = WEEKDAYS[(midnight / DAY + 3).rem_euclid(7) as usize];
        let growth = 1.0 + 0.6 * (midnight - start) as f64 / (end - start) as f64;
        (midnight, weekday * SEASONS[Date::of(midnight).month as usize - 1] * growth * (0.9 + 0.2 * rng.f64()))
    };
    let days: Vec<_> = (start..end).step_by(DAY as usize).map(weigh).collect();
    let total: f64 = days.iter().map(|(_, weight)| weight).sum();
    let mut sum = 0.0;
    let number = |sum: f64| (sum / total * f64::from(messages)).round() as u32;
    let share = |(midnight, weight): (i64, f64)| {
        let first = number(sum);
        sum += weight;
        (midnight, first..number(sum))
    };
    days.into_iter().map(share).collect()
}

/// Defines the application, and fills and merges its shards on every core.
pub(super) fn load(node: &Node, people: &People, messages: u32) -> Result<()> {
    block_on(node.define_application(APP, |_| Ok(schema())))?;
    let days = calendar(node.now(), messages);
    let months: Vec<_> = days.chunk_by(|left, right| Date::of(left.0).month == Date::of(right.0).month).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        std::iter::from_fn(|| months.get(next.fetch_add(1, Ordering::Relaxed)))
            .try_for_each(|days| load_month(node, people, days))
    };
    // One more than there are cores, since each also waits for the disk.
    let workers = thread::available_parallelism().map_or(1, usize::from).min(months.len()) + 1;
    thread::scope(|scope| {
        let workers: Vec<_> = (0..workers).map(|_| scope.spawn(work)).collect();
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().map_err(|_| Error::internal("making the sample failed"))?)
    })
}

fn load_month(node: &Node, people: &People, days: &[Day]) -> Result<()> {
    let Some((start, _)) = days.first() else { return Ok(()) };
    let Date { year, month, .. } = Date::of(*start);
    let (shard, schema) = (format!("{year}-{month:02}"), schema());
    let add = |batch: Batch| block_on(node.add_batch(APP, &shard, batch, None));
    let mut writer = Writer::new(people, *start as u64);
    let mut batch = BatchBuilder::new(&schema);
    for (midnight, numbers) in days {
        if batch.objects() >= BATCH_MESSAGES as usize {
            add(std::mem::replace(&mut batch, BatchBuilder::new(&schema)).finish(true))?;
        }
        let mut times: Vec<_> = numbers.clone().map(|_| writer.time_of_day()).collect();
        times.sort_unstable();
        numbers
            .clone()
            .zip(times)
            .for_each(|(number, time)| writer.add_message(batch.table(0), number, midnight + time));
    }
    // A link stays within its shard, so each shard has everyone.
    add_people(&mut batch, people);
    add(batch.finish(true))?;
    block_on(node.merge(APP, &shard, Expiry::At(start + RETENTION)))
}

struct Writer<'a> {
    people: &'a People,
    rng: Rng,
    /// Each hour, as many times as it is busy.
    hours: Vec<i64>,
    /// Reused for each text.
    text: String,
}

impl<'a> Writer<'a> {
    fn new(people: &'a People, seed: u64) -> Self {
        let hours = (0..).zip(HOURS).flat_map(|(hour, weight)| std::iter::repeat_n(hour, weight.into())).collect();
        Self { people, rng: Rng::with_seed(seed), hours, text: String::new() }
    }

    fn time_of_day(&mut self) -> i64 {
        self.hours[self.rng.usize(..self.hours.len())] * HOUR + self.rng.i64(0..3600) * 1000
    }

    fn add_message(&mut self, table: &mut TableBuilder, number: u32, time: i64) {
        let [subject, send_date, size, attachments, tags, sender, recipients] = std::array::from_fn(|place| place);
        let (rng, text) = (&mut self.rng, &mut self.text);
        let from = self.people.sender(rng);
        let department = &DEPARTMENTS[from.department];
        let attached = if rng.u8(..5) == 0 { 1 + skewed(rng, 4) } else { 0 };

        text.clear();
        text.extend([pick(rng, &PREFIXES), pick(rng, &department.topics), " for ", pick(rng, &PROJECTS)]);
        table.push_text(subject, text);
        table.push_int(send_date, time);
        table.push_int(size, long_tailed(rng, department.size * (1 + 6 * attached) as f64, 0.9) as i64);
        table.push_int(attachments, attached as i64);
        (0..skewed(rng, 3)).for_each(|_| table.push_text(tags, pick(rng, &TAGS)));
        table.push_text(sender, &from.id);
        (0..=skewed(rng, 3)).for_each(|_| table.push_text(recipients, &self.people.recipient(rng, from).id));
        text.clear();
        // Writing to a string cannot fail.
        let _ = write!(text, "m{:08}", number + 1);
        table.add(text);
    }
}

fn add_people(batch: &mut BatchBuilder, people: &People) {
    let ([name, department, office, domain, manager], table) = (std::array::from_fn(|place| place), batch.table(1));
    for (place, person) in people.all.iter().enumerate() {
        table.push_text(name, &person.name);
        table.push_text(domain, person.domain);
        if place < people.staff {
            table.push_text(department, DEPARTMENTS[person.department].name);
            table.push_text(office, person.office);
        }
        person.manager.into_iter().for_each(|place| table.push_text(manager, &people.all[place].id));
        table.add(&person.id);
    }
    let ([name, is_internal], table) = (std::array::from_fn(|place| place), batch.table(2));
    for domain in DOMAINS {
        table.push_text(name, domain);
        table.push_int(is_internal, (domain == DOMAINS[0]).into());
        table.add(domain);
    }
}
