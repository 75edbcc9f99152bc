//! What a client learns before any row: columns, parameters, and the place of an error.

use volans_sql::dialect::{self, ast};
use volans_sql::types::{SqlType, Zone, parse_value};

use crate::with_database;

#[test]
fn columns_have_postgresqls_names_and_types() {
    with_database(async |database| {
        let sql = "SELECT id, id, balance, balance + 1, count(*), joined::text, 'a', CASE WHEN true THEN 1.5 END \
                   FROM riders GROUP BY id";
        let columns = database.plan(sql, &[]).expect("a plan").columns;
        let described: Vec<_> = columns.iter().map(|column| format!("{} {}", column.name, column.ty)).collect();
        let expected = "id integer, id integer, balance numeric(10,2), ?column? numeric, count bigint, joined text, \
                        ?column? text, case numeric";
        assert_eq!(described.join(", "), expected);
    });
}

#[test]
fn a_parameter_takes_the_type_of_its_first_use() {
    with_database(async |database| {
        let sql = "SELECT $5, id FROM riders WHERE $1 IS NOT NULL AND balance > $1 AND joined < $2 AND id = ANY($3) \
                   ORDER BY id LIMIT $4";
        let planned = database.plan(sql, &[]).expect("a plan");
        let types: Vec<_> = planned.parameters.iter().map(SqlType::to_string).collect();
        assert_eq!(types, ["numeric", "date", "integer[]", "bigint", "text"]);

        // The column's scale of 2 must not round the parameter up to 40.00.
        let texts = ["39.999", "2030-01-01", "{1,2,3}", "1", "x"].iter().zip(&planned.parameters);
        let values = texts.map(|(text, ty)| parse_value(text, ty, &Zone::UTC).expect(text)).collect();
        let answer = database.answer(planned, values).await.expect("an answer");
        assert_eq!(answer.rows, [[Some("x".to_owned()), Some("1".to_owned())]]);
    });
}

#[test]
fn an_error_has_its_place_and_suggests_the_nearest_name() {
    with_database(async |database| {
        for (sql, code, at, hint) in [
            ("SELECT 'é',\n  balanse FROM riders", "42703", "balanse", Some("balance")),
            ("SELECT 1 FROM public.ridres", "42P01", "public", Some("riders")),
            ("SELECT lenght(name) FROM riders", "42883", "lenght", Some("length")),
            ("SELECT id, count(*), name FROM riders GROUP BY id + 1", "42803", "id,", None),
            ("SELECT 1 FROM riders WHERE id = 1 2", "42601", "2", None),
            ("SELECT 1, 'x'::date", "22007", "'x'", None),
        ] {
            let error = database.run(sql).await.err().expect(sql);
            let place = sql[..sql.find(at).expect(at)].chars().count();
            assert_eq!((error.code, error.position), (code, Some(place)), "{sql}: {error}");
            assert_eq!(error.hint, hint.map(|name| format!("Perhaps you meant \"{name}\".")), "{sql}");
        }
    });
}

#[test]
fn an_unquoted_name_finds_the_one_that_differs_only_in_case() {
    with_database(async |database| {
        let create = r#"CREATE TABLE "Hits" ("UserID" INT, "Ab" INT, "AB" INT, "Url" TEXT, url TEXT, "_ID" TEXT)"#;
        database.run(create).await.expect("a table");
        let names = |sql| {
            let planned = database.plan(sql, &[]).map_err(|error| error.code)?;
            Ok::<_, &str>(planned.columns.into_iter().map(|column| column.name).collect::<Vec<_>>().join(" "))
        };
        assert_eq!(names("SELECT userid, hits.URL, _id FROM hits ORDER BY UserID").as_deref(), Ok("UserID url _ID"));
        assert_eq!(names("SELECT * FROM hits").as_deref(), Ok("UserID Ab AB Url url"));
        assert_eq!(names("SELECT ab FROM hits"), Err("42702"));
        assert_eq!(names(r#"SELECT "userid" FROM hits"#), Err("42703"));
    });
}

#[test]
fn a_value_that_does_not_fit_its_column_is_refused() {
    with_database(async |database| {
        database.run("CREATE TABLE t (code VARCHAR(2), price NUMERIC(4,2), n SMALLINT)").await.expect("a table");
        for (rows, code) in [
            ("VALUES ('abc', 1, 1)", "22001"),
            ("SELECT name, 1, 1 FROM riders", "22001"),
            ("VALUES ('a', 99.995, 1)", "22003"),
            ("SELECT 'a', 1, id * 40000 FROM riders", "22003"),
            ("VALUES ('a', 'x', 1)", "22P02"),
            ("VALUES ('a', 1, true)", "42804"),
        ] {
            let outcome = database.run(&format!("INSERT INTO t {rows}")).await;
            assert_eq!(outcome.err().map(|error| error.code), Some(code), "{rows}");
        }
        database.run("INSERT INTO t VALUES ('ab  ', 2.345, 2.5)").await.expect("values that fit");
        let stored = database.run("TABLE t").await.expect("rows").rows;
        assert_eq!(stored, [["ab", "2.35", "3"].map(|text| Some(text.to_owned()))]);
    });
}

#[test]
fn what_volans_lacks_is_refused_by_name() {
    with_database(async |database| {
        for (sql, name) in [
            ("SELECT 'a'::char(3)", "character"),
            ("SELECT '1.2.3.4'::inet", "inet"),
            ("SELECT ARRAY[[1]]", "dimension"),
            ("SELECT to_tsvector('a')", "to_tsvector"),
            ("SELECT pg_read_file('x')", "pg_read_file"),
            ("SELECT 'a' COLLATE \"en_US\"", "en_US"),
            ("SELECT 1 FROM transit.public.trips, other.public.riders", "another database"),
            ("SELECT 1 FROM riders FOR UPDATE", "FOR UPDATE"),
            ("SELECT sum(id) OVER (ROWS 1 PRECEDING EXCLUDE TIES) FROM riders", "EXCLUDE"),
        ] {
            let error = database.run(sql).await.err().expect(sql);
            assert!(error.code == "0A000" && error.message.contains(name), "{sql}: {error}");
        }
    });
}

#[test]
fn a_type_survives_its_arrow_field_and_its_oid() {
    let sized = [SqlType::Varchar(Some(7)), SqlType::numeric(12, 3)];
    for ty in SqlType::all().chain(sized).flat_map(|ty| [SqlType::array(ty.clone()), ty]) {
        assert_eq!(SqlType::from_field(&ty.field("c", true)).as_ref(), Ok(&ty));
        if ty.oid() != 0 {
            assert_eq!(SqlType::from_oid(ty.oid()).map(|found| found.base_name()), Some(ty.base_name()));
        }
    }
}

#[test]
fn on_conflict_can_follow_any_query() {
    for query in ["SELECT 1", "SELECT (SELECT id FROM riders)", "SELECT 1 WHERE false", "(SELECT 1)", "VALUES (1)"] {
        let sql = format!("INSERT INTO t {query} ON CONFLICT DO NOTHING");
        let statements = dialect::parse(&sql).expect(query);
        assert!(matches!(&statements[..], [ast::Statement::Insert(insert)] if insert.on.is_some()), "{sql}");
    }
}
