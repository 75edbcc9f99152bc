//! pg_catalog, information_schema and Volans's own system tables.

use super::{code, library, rows};

#[tokio::test]
async fn the_catalogs_describe_tables_views_columns_and_keys() {
    let (_server, client) = library().await;
    rows(&client, r#"CREATE VIEW "Cheap" AS SELECT id FROM books WHERE price < 10"#).await;
    let cases: [(&str, &[&str]); 8] = [
        (
            "SELECT c.oid::regclass::text, relkind FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
             WHERE nspname = 'public' AND pg_table_is_visible(c.oid) ORDER BY 1",
            &["\"Cheap\"|v", "books|r", "books_pkey|i"],
        ),
        (
            "SELECT attname, format_type(atttypid, atttypmod), attnotnull,
                 (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum)
             FROM pg_catalog.pg_attribute WHERE attrelid = 'public.books'::regclass ORDER BY attnum",
            &["id|integer|t|NULL", "title|text|t|NULL", "price|numeric(8,2)|f|1", "tags|text[]|f|NULL"],
        ),
        (
            "SELECT conname, pg_get_constraintdef(oid), pg_get_indexdef(conindid, 1, true) FROM pg_constraint",
            &["books_pkey|PRIMARY KEY (id)|id"],
        ),
        ("SELECT (information_schema._pg_expandarray(indkey)).n FROM pg_index", &["1"]),
        (
            "SELECT table_name, table_type FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1",
            &["Cheap|VIEW", "books|BASE TABLE"],
        ),
        (
            "SELECT data_type, udt_name, numeric_precision, numeric_scale, is_nullable FROM information_schema.columns
             WHERE table_name = 'books' AND ordinal_position > 2 ORDER BY ordinal_position",
            &["numeric|numeric|8|2|YES", "ARRAY|_text|NULL|NULL|YES"],
        ),
        (
            "SELECT column_name FROM information_schema.table_constraints
             JOIN information_schema.key_column_usage USING (constraint_name) WHERE constraint_type = 'PRIMARY KEY'",
            &["id"],
        ),
        (
            "SELECT typname, to_regtype('nothing'), to_regclass('nothing') FROM pg_type WHERE oid = 'int[]'::regtype",
            &["_int4|NULL|NULL"],
        ),
    ];
    for (sql, expected) in cases {
        assert_eq!(rows(&client, sql).await, expected, "{sql}");
    }
    assert_eq!(code(client.simple_query("SELECT 'nothing'::regclass").await), "42P01");

    let oid = rows(&client, r#"SELECT 'books'::regclass::oid; DROP VIEW "Cheap""#).await;
    assert_eq!(rows(&client, "ALTER TABLE books RENAME TO tomes; SELECT 'tomes'::regclass::oid").await, oid);
}

#[tokio::test]
async fn every_system_table_can_be_read_whole() {
    let (_server, client) = library().await;
    let list = "SELECT table_schema || '.' || table_name FROM information_schema.tables WHERE table_schema <> 'public'";
    let tables = rows(&client, list).await;
    assert!(tables.len() > 60, "{tables:?}");
    for table in tables {
        client.query(&format!("SELECT * FROM {table}"), &[]).await.unwrap_or_else(|error| panic!("{table}: {error:?}"));
    }
}

#[tokio::test]
async fn system_tables_show_sizes_and_the_cluster() {
    let (server, client) = library().await;
    server.send("POST", "/_jql/Shop/notes", "{}").ok();
    let tables = "SELECT database, name, kind, rows, bytes > 0 FROM volans_tables ORDER BY 1";
    assert_eq!(rows(&client, tables).await, ["Shop|notes|collection|1|t", "volans|books|table|3|t"]);
    let sizes =
        "SELECT reltuples, pg_relation_size(oid) > 0, pg_size_pretty(20480) FROM pg_class WHERE relname = 'books'";
    assert_eq!(rows(&client, sizes).await, ["3|t|20 kB"]);
    assert_eq!(rows(&client, "SELECT http, up FROM volans_nodes").await, [format!("{}|t", server.address())]);
    assert_eq!(rows(&client, "SELECT leader, voters FROM volans_groups WHERE id = 0").await, ["1|{1}"]);
}
