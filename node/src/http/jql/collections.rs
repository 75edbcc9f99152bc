//! What HTTP and the WebSocket can both do to an application's collections.

use futures::stream::{self, LocalBoxStream};
use futures::{StreamExt, TryStreamExt};
use serde_json::json;
use volans_lang::jql::{self, Found, Location, Query};
use volans_shared::api::Language;
use volans_shared::plan::Shards;
use volans_shared::plan::write::{Action, Edit, Index, IndexKind, JsonText, Patch, Selection, Write, Written, pointer};
use volans_shared::{Error, Result, Value};

use crate::http::{Context, running};

/// The bits of an index's mode.
const UNIQUE: u8 = 1;
const KINDS: [(u8, IndexKind); 3] = [(4, IndexKind::Text), (8, IndexKind::Integer), (16, IndexKind::Float)];

pub(super) struct Collections {
    pub context: Context,
    pub application: String,
    /// What is read of a table.
    pub shards: Shards,
}

/// Each document with its id.
pub(super) type Documents = LocalBoxStream<'static, Result<(Value, String)>>;

pub(super) struct Reply {
    pub plan: Option<String>,
    /// The count, or the first page of documents.
    pub found: Found,
    later_pages: Option<LocalBoxStream<'static, Result<Found>>>,
}

impl Reply {
    /// A count has none.
    pub(super) fn into_documents(self) -> Documents {
        let documents = |found| match found {
            Found::Documents(documents) => stream::iter(documents).map(Ok),
            Found::Count(_) => stream::iter(Vec::new()).map(Ok),
        };
        let pages = stream::iter([Ok(self.found)]).chain(stream::iter(self.later_pages).flatten());
        pages.map_ok(documents).try_flatten().boxed_local()
    }
}

impl Collections {
    pub(super) async fn query(&self, name: Option<&str>, text: &str, explain: bool) -> Result<Reply> {
        let database = self.context.in_pages().query(&self.application, Language::Jql, text).await?;
        let query = Query::parse(text, None)?;
        let location = Location { application: &self.application, name, shards: self.shards.clone() };
        let plan = if explain { Some(database.one_page(query.explain(&database, &location)).await?) } else { None };
        let found = database.one_page(query.run(&database, &location)).await?;
        let (application, name, shards) = (self.application.clone(), name.map(str::to_owned), location.shards);
        let again = async move |database: &running::Query| {
            query
                .run(database, &Location { application: &application, name: name.as_deref(), shards: shards.clone() })
                .await
        };
        Ok(Reply { plan, found, later_pages: database.later_pages(again) })
    }

    pub(super) async fn get(&self, name: &str, id: i64) -> Result<String> {
        let found = self.context.node().document(&self.application, name, id, self.context.request()).await?;
        match found {
            Some(document) => Ok(document),
            None => self.object(name, id).await?.ok_or_else(|| missing(name, id)),
        }
    }

    /// The object with this ID, if the name is a table's.
    async fn object(&self, name: &str, id: i64) -> Result<Option<String>> {
        let application = self.context.node().application(&self.application, self.context.request()).await?;
        if application.is_none_or(|application| application.schema.table(name).is_none()) {
            return Ok(None);
        }
        Ok(match self.query(Some(name), &format!("/={id} | limit 1"), false).await?.found {
            Found::Documents(mut documents) => documents.pop().map(|(_, document)| document),
            Found::Count(_) => None,
        })
    }

    pub(super) async fn write(&self, name: &str, write: Write) -> Result<Written> {
        self.context.writable()?.write_documents_within(&self.application, name, write, self.context.request()).await
    }

    pub(super) async fn add(&self, name: &str, document: JsonText) -> Result<i64> {
        let written = self.write(name, Write::Insert(vec![document])).await?;
        written.inserted.ok_or_else(|| Error::internal("an insert gave no id"))
    }

    pub(super) async fn set(&self, name: &str, id: i64, document: JsonText) -> Result<()> {
        self.write(name, Write::Put { id, document }).await.map(drop)
    }

    pub(super) async fn patch(&self, name: &str, id: i64, patch: Patch) -> Result<()> {
        self.edit(name, id, Action::Patch(patch)).await
    }

    pub(super) async fn delete(&self, name: &str, id: i64) -> Result<()> {
        self.edit(name, id, Action::Delete).await
    }

    async fn edit(&self, name: &str, id: i64, action: Action) -> Result<()> {
        let edit = Edit { selection: Selection::ids(vec![id]), action, otherwise: None, returning: false };
        let written = self.write(name, Write::Edit(Box::new(edit))).await?;
        if written.count == 0 { Err(missing(name, id)) } else { Ok(()) }
    }

    pub(super) async fn remove(&self, name: &str) -> Result<()> {
        let removing = self.context.writable()?.remove_collection(&self.application, name);
        self.context.audited("delete collection", name, removing).await
    }

    pub(super) async fn remove_all(&self) -> Result<()> {
        self.context.writable()?;
        for name in self.names().await? {
            self.remove(&name).await?;
        }
        Ok(())
    }

    async fn names(&self) -> Result<Vec<String>> {
        let application = self.context.node().application(&self.application, self.context.request()).await?;
        Ok(application.map(|application| application.collections.clone()).unwrap_or_default())
    }

    /// EJDB's `dbid` and `idbf` describe its storage. Its clients expect numbers there.
    pub(super) async fn metadata(&self) -> Result<String> {
        let (mut collections, mut size) = (Vec::new(), 0);
        for name in self.names().await? {
            let status =
                self.context.node().collection_status(&self.application, &name, self.context.request()).await?;
            let indexes = status.indexes.iter().map(|(index, scalars)| {
                json!({"ptr": pointer(&index.keys), "mode": mode_of(index), "idbf": 0, "dbid": 0, "rnum": scalars})
            });
            let indexes: Vec<_> = indexes.collect();
            collections.push(json!({"name": name, "dbid": 0, "rnum": status.documents, "indexes": indexes}));
            size += status.bytes;
        }
        let version = env!("CARGO_PKG_VERSION");
        Ok(json!({"version": version, "file": self.application, "size": size, "collections": collections}).to_string())
    }
}

fn missing(name: &str, id: i64) -> Error {
    Error::not_found(format!("collection {name:?} has no document {id}"))
}

pub(super) fn id_of(text: &str) -> Result<i64> {
    let id = text.parse().ok().filter(|id| *id > 0);
    id.ok_or_else(|| Error::invalid(format!("a document's id is a positive integer, not {text:?}")))
}

pub(super) fn index_of(mode: &str, path: &str) -> Result<Index> {
    let bits: u8 = mode.parse().unwrap_or(0);
    let Some((_, kind)) = KINDS.into_iter().find(|(bit, _)| bits & !UNIQUE == *bit) else {
        let modes = "4 (strings), 8 (integers) or 16 (floats), plus 1 if it is unique";
        return Err(Error::invalid(format!("an index's mode is {modes}, not {mode:?}")));
    };
    let keys = jql::patch::keys(path)?;
    if keys.is_empty() {
        return Err(Error::invalid("an index needs a path, such as /name"));
    }
    Ok(Index { keys, kind, unique: bits & UNIQUE != 0 })
}

fn mode_of(index: &Index) -> u8 {
    KINDS.into_iter().find(|(_, kind)| *kind == index.kind).map_or(0, |(bit, _)| bit) | u8::from(index.unique)
}
