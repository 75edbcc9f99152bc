//! How windows open, fill and close.

use volans_shared::ErrorKind;
use volans_shared::plan::{Filter, Scan, Select};

use super::*;

const LIMITS: Limits = Limits { queries: 1, burst: 50, backlog_bytes: 16 << 20 };

fn windows(windowing: Windowing, size: u64, limits: Limits) -> (Windows, mpsc::UnboundedReceiver<Unread>) {
    windows_in(MemoryPool::new(1 << 30), windowing, size, limits)
}

fn windows_in(
    memory: MemoryPool,
    windowing: Windowing,
    size: u64,
    limits: Limits,
) -> (Windows, mpsc::UnboundedReceiver<Unread>) {
    let select = Select { limit: Some(size), ..Select::default() };
    let stage = Stage::new(Scan::Stream { name: "s".into() }, Filter::ALL, Output::Select(select));
    let plan = LivePlan { application: "a".into(), stage, windowing, duration: None, from_stored: false };
    let (outbox, unread) = mpsc::unbounded_channel();
    (Windows::new(&plan, limits, outbox, Box::new(|| 0), memory).unwrap(), unread)
}

/// Offers the rows `numbers` as a listener does: `size` at a time, from where the last offer ended.
fn offer(windows: &Windows, mut numbers: std::ops::Range<i64>, size: usize) -> Verdict {
    loop {
        let rows = numbers.clone().take(size).map(|number| vec![number.into()]).collect();
        match windows.offer(Page { rows, total: numbers.clone().count() as u64 }) {
            Verdict::Took(count) if numbers.start + (count as i64) < numbers.end => numbers.start += count as i64,
            verdict => return verdict,
        }
    }
}

fn drain(unread: &mut mpsc::UnboundedReceiver<Unread>) -> Vec<Result<Window>> {
    std::iter::from_fn(|| unread.try_recv().ok()).map(|unread| unread.window).collect()
}

fn numbers(window: &Result<Window>) -> Vec<i64> {
    let Answer::Page(page) = &window.as_ref().unwrap().answer else { panic!("not a page") };
    page.rows.iter().map(|row| row[0].as_int().unwrap()).collect()
}

#[test]
fn row_windows_do_not_depend_on_how_rows_arrive() {
    let mut random = fastrand::Rng::with_seed(7);
    let unhurried = Limits { burst: u32::MAX, ..LIMITS };
    for _ in 0..200 {
        let (every, size, rows) = (random.usize(1..30), random.usize(1..12), random.i64(0..200));
        let (windows, mut unread) = windows(Windowing::Rows(every as u64), size as u64, unhurried);
        let mut next = 0;
        while next < rows {
            let end = rows.min(next + random.i64(1..70));
            offer(&windows, next..end, size);
            next = end;
        }
        windows.close(true);

        let all: Vec<i64> = (0..rows).collect();
        let chunks = all.chunks_exact(every);
        let last = chunks.remainder();
        let expected: Vec<Vec<i64>> =
            chunks.chain([last]).map(|chunk| chunk[..size.min(chunk.len())].to_vec()).collect();
        assert_eq!(drain(&mut unread).iter().map(numbers).collect::<Vec<_>>(), expected, "every {every}, size {size}");
    }
}

#[test]
fn a_full_page_ends_a_query_without_windows_and_rests_one_with_them() {
    let (whole, mut unread) = windows(Windowing::Whole, 3, LIMITS);
    assert_eq!(offer(&whole, 0..2, 3), Verdict::Took(2));
    assert_eq!(offer(&whole, 2..9, 3), Verdict::ENOUGH);
    whole.close(true);
    assert_eq!(drain(&mut unread).iter().map(numbers).collect::<Vec<_>>(), [[0, 1, 2]]);

    let period = Duration::from_secs(600);
    let (timed, _unread) = windows(Windowing::Tumbling(period), 3, LIMITS);
    timed.start_clock();
    assert!(matches!(offer(&timed, 0..9, 3), Verdict::Rest(time) if time <= period && time > period / 2));
}

#[test]
fn a_client_is_cut_off_only_for_what_it_has_not_read() {
    let limits = Limits { backlog_bytes: 3 * WINDOW_BYTES as u32, ..LIMITS };
    let (windows, mut unread) = windows(Windowing::Rows(1), 1, limits);
    for number in 0..10 {
        offer(&windows, number..number + 1, 1);
        assert_eq!(numbers(&drain(&mut unread)[0]), [number]);
    }
    assert_eq!(offer(&windows, 10..20, 1), Verdict::ENOUGH);
    let results = drain(&mut unread);
    assert_eq!(results[..2].iter().map(numbers).collect::<Vec<_>>(), [[10], [11]]);
    assert!(matches!(&results[2..], [Err(error)] if error.message.contains("--live-backlog")));
}

#[test]
fn a_flood_of_windows_ends_the_query() {
    let (windows, mut unread) = windows(Windowing::Rows(2), 1, LIMITS);
    assert_eq!(offer(&windows, 0..1000, 1), Verdict::ENOUGH);
    assert_eq!(drain(&mut unread).pop().unwrap().unwrap_err().kind, ErrorKind::Limit);
}

#[test]
fn a_node_is_missing_from_each_window_in_which_it_was_absent() {
    let (windows, mut unread) = windows(Windowing::Tumbling(Duration::from_secs(600)), 1, LIMITS);
    windows.close(false);
    windows.set_absent(4, true);
    windows.close(false);
    windows.set_absent(4, false);
    windows.close(false);
    windows.close(true);
    let missing: Vec<_> = drain(&mut unread).into_iter().map(|window| window.unwrap().missing_nodes).collect();
    assert_eq!(missing, [vec![], vec![4], vec![4], vec![]]);
}

#[test]
fn a_query_that_does_not_fit_in_the_memory_that_others_leave_is_ended_alone() {
    let memory = MemoryPool::new(2 * QUERY_BYTES as u64 + 1500 * size_of::<Value>() as u64);
    let [(first, mut kept), (second, mut ended)] =
        [(); 2].map(|()| windows_in(memory.clone(), Windowing::Whole, 2000, LIMITS));
    offer(&first, 0..1000, 2000);
    offer(&second, 0..1000, 2000);
    assert!(drain(&mut ended)[0].as_ref().unwrap_err().message.contains("--memory"));
    first.close(true);
    assert_eq!(numbers(&drain(&mut kept)[0]).len(), 1000);
    drop((first, second));
    assert_eq!(memory.used(), 0);
}
