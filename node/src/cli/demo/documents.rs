//! The sample's collections: a help desk's tickets, and the mail relays as a network for QBJ.

use fastrand::Rng;
use serde_json::{Value, json};
use volans_shared::Result;
use volans_shared::client::{Client, Method};
use volans_shared::time::{self, DAY, SECOND};

use super::people::{OFFICES, People};
use super::{APP, long_tailed, pick};

/// QBJ reads three collections of fixed names, so the network has an application of its own.
pub(super) const NETWORK: &str = "Relays";

const TICKETS_A_CUSTOMER: usize = 6;
const PROBLEMS: [&str; 8] = [
    "Mail arrives late",
    "Cannot sign in",
    "Attachment is too large",
    "Good mail is marked as spam",
    "Mailbox is full",
    "Search finds nothing",
    "Calendar invitations are doubled",
    "件名が文字化けする",
];

pub(super) fn load(client: &Client, people: &People, now: i64) -> Result<()> {
    let rng = &mut Rng::with_seed(3);
    let tickets = (people.all.len() - people.staff) * TICKETS_A_CUSTOMER;
    insert(client, APP, "tickets", (0..tickets).map(|_| ticket(rng, people, now)))?;

    // A relay in each office, and a route between each two, weighted by its delay in milliseconds.
    let relays = || (1..).zip(OFFICES);
    insert(client, NETWORK, "haplotypes", relays().map(|(id, office)| json!({"hap_id": id, "office": office})))?;
    let fact =
        |(id, _)| json!({"hap_id": id, "carrier": if id % 3 == 0 { "satellite" } else { "fibre" }, "tls": id != 4});
    insert(client, NETWORK, "facts", relays().map(fact))?;
    let routes = relays().flat_map(|(to, _)| (1..to).map(move |from| [from, to]));
    insert(
        client,
        NETWORK,
        "edges",
        routes.map(|ends| json!({"weight": long_tailed(rng, 90.0, 0.5).round(), "haps_id": ends})),
    )
}

fn ticket(rng: &mut Rng, people: &People, now: i64) -> Value {
    let customer = people.customer(rng);
    let (priority, hours) = pick(rng, &[("normal", 9.0), ("low", 30.0), ("high", 3.0), ("urgent", 1.0)]);
    let status = pick(rng, &["solved", "solved", "open", "waiting"]);
    let mut ticket = json!({
        "title": pick(rng, &PROBLEMS),
        "status": status,
        "priority": priority,
        "opened": time::format((now - rng.i64(0..90 * DAY)) / SECOND * SECOND),
        "customer": {"name": customer.name, "domain": customer.domain, "plan": pick(rng, &["free", "team", "business"])},
        "labels": rng.choose_multiple(["web", "mobile", "billing", "regression"], 2),
    });
    if status == "solved" {
        ticket["hours"] = json!((long_tailed(rng, hours, 0.8) * 10.0).round() / 10.0);
    }
    ticket
}

pub(super) fn ndjson(documents: impl Iterator<Item = Value>) -> Vec<u8> {
    documents.flat_map(|document| format!("{document}\n").into_bytes()).collect()
}

fn insert(client: &Client, app: &str, collection: &str, documents: impl Iterator<Item = Value>) -> Result<()> {
    let call = client.call(Method::POST, &format!("/_jql/{app}/{collection}"));
    call.send_bytes("application/x-ndjson", &ndjson(documents)).map(drop)
}
