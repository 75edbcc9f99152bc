//! What runs on the owners, as EXPLAIN shows it.

use serde_json::json;

use super::rows;
use crate::harness::Server;

fn with_sales() -> Server {
    let server = Server::start();
    rows(&server, "CREATE TABLE sales AS SELECT n AS id, n % 20 AS shop, 'item ' || n % 7 AS item FROM generate_series(1, 4000) n;
        CREATE TABLE shops AS SELECT n AS id, n % 2 = 0 AS is_open FROM generate_series(0, 19) n");
    server
}

/// How many rows the table's stage gave.
fn rows_from(server: &Server, table: &str, sql: &str) -> String {
    let plan = rows(server, &format!("EXPLAIN ANALYZE {sql}"));
    let mut lines = plan.as_array().into_iter().flatten().filter_map(|row| row[0].as_str());
    let stage = lines.find(|line| line.contains(&format!("On the owners: {table},")));
    let (_, rest) = stage.and_then(|line| line.split_once("output_rows=")).unwrap_or_else(|| panic!("{plan:#}"));
    rest.split(',').next().unwrap_or_default().to_owned()
}

#[test]
fn the_owners_send_groups_and_not_rows() {
    let server = with_sales();
    let cases = [
        ("SELECT CASE WHEN id % 2 = 0 THEN 'even' END, sum(id * 2) FROM sales GROUP BY 1", "2"),
        (r"SELECT regexp_replace(item, '[0-3]$', ''), count(*) FROM sales WHERE item ~ '\d' GROUP BY 1", "4"),
        ("SELECT shop FROM sales GROUP BY shop HAVING count(DISTINCT item) > 1 ORDER BY max(id) DESC LIMIT 3", "3"),
        ("SELECT * FROM sales ORDER BY item, id DESC LIMIT 5", "5"),
        ("SELECT is_open, count(*), avg(sales.id) FROM sales JOIN shops ON shop = shops.id GROUP BY 1", "20"),
    ];
    for (sql, expected) in cases {
        assert_eq!(rows_from(&server, "sales", sql), expected, "{sql}");
    }
}

#[test]
fn keys_and_subqueries_narrow_a_scan() {
    let server = with_sales();
    assert_eq!(
        rows_from(&server, "sales", "SELECT * FROM sales JOIN shops ON shop = shops.id WHERE shops.id % 10 = 3"),
        "400"
    );
    assert_eq!(rows_from(&server, "sales", "SELECT * FROM sales WHERE id = (SELECT max(id) FROM shops)"), "1");
}

#[test]
fn twenty_tables_in_a_bad_order_make_no_cross_join() {
    let server = with_sales();
    let order = (0..20).step_by(2).chain((1..20).step_by(2));
    let from: Vec<_> = order.map(|at| format!("sales t{at}")).collect();
    let chain: Vec<_> = (1..20).map(|at| format!("t{}.id + 1 = t{at}.id", at - 1)).collect();
    let sql = format!("SELECT count(*) FROM {} WHERE {}", from.join(", "), chain.join(" AND "));
    assert_eq!(rows(&server, &sql), json!([[4000 - 19]]));
}

#[test]
fn a_kept_plan_sees_new_rows_and_new_columns() {
    let server = with_sales();
    let sql = "SELECT * FROM shops WHERE id > 18 ORDER BY id";
    assert_eq!(rows(&server, sql), json!([[19, false]]));
    rows(&server, "INSERT INTO shops VALUES (20, true)");
    assert_eq!(rows(&server, sql), json!([[19, false], [20, true]]));
    rows(&server, "ALTER TABLE shops DROP is_open");
    assert_eq!(rows(&server, sql), json!([[19], [20]]));
}
