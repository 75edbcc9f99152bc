//! `GET /_commands`: the Doradus routes as data. Doradus's Java client builds its requests from this description, and
//! finds each command by the name that Doradus gives it.

use volans_lang::dql::Message;

use super::Reply;
use super::call::Call;
use super::queries::{AGGREGATE_SEARCH, Names, SEARCH, SELECTION};

struct Command {
    name: &'static str,
    methods: &'static str,
    uri: &'static str,
    input: Input,
    output: Option<&'static str>,
    summary: &'static str,
}

enum Input {
    None,
    /// A body with this root.
    Body(&'static str),
    /// The parameters of the URL.
    Url(&'static [&'static str]),
    BodyAndUrl(&'static str, &'static [&'static str]),
    /// A body with this root whose members are a query's parameters, and the one of those that the client must give.
    Query(&'static str, &'static [Names], &'static str),
}

const fn command(name: &'static str, methods: &'static str, uri: &'static str, summary: &'static str) -> Command {
    Command { name, methods, uri, input: Input::None, output: None, summary }
}

impl Command {
    const fn takes(self, input: Input) -> Self {
        Self { input, ..self }
    }

    const fn gives(self, output: &'static str) -> Self {
        Self { output: Some(output), ..self }
    }
}

const SCHEMA: &str = "ApplicationDefinition";

const SYSTEM: [Command; 8] = [
    command("DefineApp", "POST", "/_applications", "Creates or changes an application.").takes(Input::Body(SCHEMA)),
    command("DeleteApp", "DELETE", "/_applications/{application}", "Deletes an application that has no key."),
    command("DeleteAppWithKey", "DELETE", "/_applications/{application}/{key}", "Deletes an application."),
    command("Describe", "GET", "/_commands", "Gives this list.").gives("commands"),
    command("ListApp", "GET", "/_applications/{application}", "Gives one schema.").gives(SCHEMA),
    command("ListApps", "GET", "/_applications", "Gives all schemas.").gives("applications"),
    command("ListTasks", "GET", "/_tasks", "Gives the state of data aging.").gives("tasks"),
    command("ModifyApp", "PUT", "/_applications/{application}", "Changes a schema.").takes(Input::Body(SCHEMA)),
];

const OLAP: [Command; 10] = [
    command("Aggregate", "GET,PUT", "/{application}/{table}/_aggregate", "Computes metrics over groups.")
        .takes(Input::Query("aggregate-search", &AGGREGATE_SEARCH, "metric"))
        .gives("results"),
    command("Delete", "DELETE", "/{application}/{shard}", "Adds a batch of deletions.").takes(Input::Body("batch")),
    command("DeleteShard", "DELETE", "/{application}/_shards/{shard}", "Deletes a shard."),
    command("Duplicates", "GET", "/{application}/{table}/_duplicates?{params}", "Lists IDs that several shards hold.")
        .takes(Input::Url(&["range", "shards"]))
        .gives("results"),
    command("ListShards", "GET", "/{application}/_shards", "Lists the shards.").gives("result"),
    command("Merge", "POST", "/{application}/_shards/{shard}?{params}", "Makes a shard's batches visible.")
        .takes(Input::Url(&["expire-date"])),
    command("Query", "GET,PUT", "/{application}/{table}/_query", "Lists objects.")
        .takes(Input::Query("search", &SEARCH, "query"))
        .gives("results"),
    command("ShardProperties", "PUT", "/{application}/_shards/{shard}?{params}", "Sets or clears a shard's expiry.")
        .takes(Input::Url(&["expire-date"])),
    command("ShardStats", "GET", "/{application}/_shards/{shard}", "Gives a merged shard's statistics.").gives("stats"),
    command("Update", "POST,PUT", "/{application}/{shard}?{params}", "Adds a batch of objects.")
        .takes(Input::BodyAndUrl("batch", &["overwrite"])),
];

pub(super) async fn list(call: Call) -> Reply {
    call.parameters([])?;
    let owner = |name, commands: &[Command]| Message::map(name, commands.iter().map(describe)).tagged("owner");
    Ok(call.reply(&Message::map("commands", [owner("_system", &SYSTEM), owner("OLAPService", &OLAP)])))
}

fn describe(command: &Command) -> Message {
    let parameter = |name: &'static str, is_required: bool| {
        let required = is_required.then(|| Message::text("_required", true));
        Message::map(name, [Message::text("_type", "text")].into_iter().chain(required))
    };
    let in_url = |names: &[&'static str]| Message::map("params", names.iter().map(|name| parameter(name, false)));
    let (body, parameters) = match command.input {
        Input::None => (None, None),
        Input::Body(root) => (Some(root), None),
        Input::Url(names) => (None, Some(in_url(names))),
        Input::BodyAndUrl(root, names) => (Some(root), Some(in_url(names))),
        Input::Query(root, own, required) => {
            let members = SELECTION.iter().chain(own).map(|&(_, name)| parameter(name, name == required));
            (Some(root), Some(Message::map(root, members)))
        }
    };
    let texts = [
        ("summary", Some(command.summary)),
        ("uri", Some(command.uri)),
        ("methods", Some(command.methods)),
        ("input-entity", body),
        ("output-entity", command.output),
    ];
    let texts = texts.into_iter().filter_map(|(name, text)| Some(Message::text(name, text?)));
    Message::map(command.name, texts.chain(parameters.map(|all| Message::map("parameters", [all])))).tagged("command")
}
