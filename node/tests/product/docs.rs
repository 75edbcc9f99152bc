//! The examples in the README, the manual and `--help`. It needs bash and curl.
//!
//! The `sh` blocks of a page run in order, as one script, in a folder that holds `docs/samples`. Each page has an empty
//! node of its own, which stands for both the default data folder and port 1123. A block that cannot run there is
//! fenced as `sh no-run`, and only its `volans` commands are checked: that their subcommands and flags exist.
//! The same goes for a block that needs a checkout, since it calls `cargo` or a program in `target/`.
//!
//! The node stands for port 5432 too. A `python` or `java` block that names that port runs in its turn. Such a block,
//! and a `psql` command, is passed over where its client is not installed.

mod words;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::harness::{Output, eventually, volans};

const RUN: &str = "sh";
const NO_RUN: &str = "sh no-run";
const POSTGRES_ADDRESS: &str = "localhost:5432";
const DEFAULT_ADDRESSES: [&str; 2] = ["localhost:1123", "127.0.0.1:1123"];

/// Comes before each page. Whatever the page says, `volans` and `curl` reach no node but the test's.
const PRELUDE: &str = r#"
set -Eeuo pipefail
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
cannot() { echo "$1 cannot run in a test: fence its block as 'sh no-run'" >&2; return 1; }
cargo() { cannot cargo; }
git() { cannot git; }
volans() {
    [[ ${1-} != serve ]] || cannot 'volans serve' || return
    local word last=
    for word in "$@" --url "${VOLANS_URL-http://$NODE}"; do
        [[ $word != --url=* ]] || { last=--url; word=${word#--url=}; }
        [[ $last != --url || ${word#http://} == "$NODE" ]] || cannot "$word" || return
        last=$word
    done
    "$BINARY" "$@"
}
curl() {
    local pinned=(curl --disable --silent --show-error --noproxy '*' --connect-to "::$NODE") status
    if [[ $1 == -N ]]; then
        # A stream has no end, so it passes once it is accepted.
        read -r _ status _ < <(exec "${pinned[@]}" --dump-header - "$@")
        kill $! || true
        [[ $status == 200 ]]
    else
        command "${pinned[@]}" --fail-with-body "$@"
    fi
}
missing() { echo "passed over, since $1 is not installed"; }
psql() {
    [[ $1 == postgresql://*@"$POSTGRES"/* ]] || cannot "$1" || return
    if type -P psql > /dev/null; then command psql --no-psqlrc --set ON_ERROR_STOP=1 "$@"; else missing psql; fi
}
run_python() {
    if python3 -c 'import pandas, psycopg, sqlalchemy' 2> /dev/null; then python3 -; else missing pandas; fi
}
run_java() {
    local driver=/usr/share/java/postgresql.jar
    cat > Example.java
    if type -P javac > /dev/null && [[ -f $driver ]]; then java -cp $driver Example.java; else missing JDBC; fi
}
source page.sh
"#;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn files_in(folder: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(root().join(folder)).expect("a folder of the repository");
    entries.map(|entry| entry.expect("a readable folder").path()).collect()
}

/// Each page's name and text.
fn pages() -> Vec<(String, String)> {
    let paths = [files_in("."), files_in("docs")].concat();
    let pages = paths.into_iter().filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    pages.map(|path| (path.display().to_string(), fs::read_to_string(path).expect("a page"))).collect()
}

/// A page's commands. In `runnable` all else is blanked out, so that its lines keep their numbers.
#[derive(Default)]
struct Examples {
    runnable: String,
    others: String,
}

fn examples(page: &str) -> Examples {
    let (mut found, mut lines) = (Examples::default(), page.lines().enumerate());
    let fence = |line: &str| line.trim_start().strip_prefix("```").map(str::to_owned);
    while let Some((at, info)) = lines.find_map(|(at, line)| Some((at, fence(line)?))) {
        let block = lines.by_ref().map(|(_, line)| line).take_while(|line| fence(line).is_none());
        let block = block.collect::<Vec<_>>().join("\n") + "\n";
        match info.as_str() {
            RUN if !needs_checkout(&block) => {
                found.runnable += &("\n".repeat(at + 1 - found.runnable.lines().count()) + &block);
            }
            "python" | "java" if block.contains(POSTGRES_ADDRESS) => {
                found.runnable += &"\n".repeat(at - found.runnable.lines().count());
                found.runnable += &format!("run_{info} <<'END'\n{block}END\n");
            }
            RUN | NO_RUN => found.others += &block,
            _ => {
                let is_shell = ["sh", "bash", "console"].iter().any(|shell| info.starts_with(shell));
                assert!(!is_shell, "fence commands as {RUN:?} or {NO_RUN:?}, not {info:?}");
            }
        }
    }
    found
}

fn needs_checkout(block: &str) -> bool {
    words::commands(block).iter().any(|words| words[0] == "cargo" || words[0].starts_with("target/"))
}

/// Gives all that the script printed, as an error if one of its commands failed.
fn run(script: &str) -> Result<String, String> {
    let (server, folder) = (crate::postgres::server(&[]), tempfile::tempdir().expect("a temporary folder"));
    let (here, samples) = (folder.path(), folder.path().join("docs/samples"));
    fs::create_dir_all(&samples).expect("a folder");
    for sample in files_in("docs/samples") {
        fs::copy(&sample, samples.join(sample.file_name().expect("a name"))).expect("a copy");
    }
    let script = DEFAULT_ADDRESSES.iter().fold(script.to_owned(), |text, port| text.replace(port, server.address()));
    fs::write(here.join("page.sh"), script.replace(POSTGRES_ADDRESS, server.postgres())).expect("a script");
    let printed = File::create(here.join("printed")).expect("a file");
    let mut bash = Command::new("bash");
    bash.args(["-c", PRELUDE]).current_dir(here).env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    bash.env("HOME", here).env("TMPDIR", here).env("VOLANS_DATA", server.data());
    bash.env("BINARY", volans().get_program()).env("NODE", server.address()).env("POSTGRES", server.postgres());
    bash.stdin(Stdio::null()).stdout(printed.try_clone().expect("a file")).stderr(printed);
    let mut bash = bash.spawn().expect("bash runs");
    let status = eventually("the page's examples to end", || bash.try_wait().expect("a status"));
    let printed = String::from_utf8_lossy(&fs::read(here.join("printed")).expect("the output")).into_owned();
    if status.success() { Ok(printed) } else { Err(printed) }
}

/// The arguments of each `volans` command, also where `cargo run` stands for it.
fn invocations(script: &str) -> Vec<Vec<String>> {
    let arguments = |words: Vec<String>| {
        let start = words.iter().position(|word| !word.contains('='))?;
        let program = match &words[start..] {
            [cargo, run, ..] if cargo == "cargo" && run == "run" => words.iter().position(|word| word == "--")?,
            [program, ..] if program.rsplit('/').next() == Some("volans") => start,
            _ => return None,
        };
        Some(words[program + 1..].to_vec())
    };
    words::commands(script).into_iter().filter_map(arguments).collect()
}

/// `--help` at the end stops the command once all that comes before it has been read.
fn assert_well_formed(script: &str, place: &str) {
    for arguments in invocations(script) {
        let output = Output::of(volans().args(&arguments).arg("--help"));
        assert!(output.success && output.stdout.contains("Usage:"), "{place}: {arguments:?}: {}", output.stderr);
    }
}

#[test]
fn the_examples_of_each_page_run() {
    let scripts = pages().into_iter().map(|(name, page)| (name, examples(&page).runnable));
    let mut failed = Vec::new();
    for (name, script) in scripts.filter(|(_, script)| !script.is_empty()) {
        println!("== {name}");
        let outcome = run(&script);
        println!("{}", outcome.as_ref().unwrap_or_else(|printed| printed));
        failed.extend(outcome.is_err().then_some(name));
    }
    assert!(failed.is_empty(), "an example fails in {failed:?}");
}

#[test]
fn the_examples_that_cannot_run_are_well_formed() {
    pages().iter().for_each(|(name, page)| assert_well_formed(&examples(page).others, name));
}

#[test]
fn the_examples_in_help_are_well_formed() {
    let mut commands = vec![Vec::<String>::new()];
    while let Some(command) = commands.pop() {
        let help = Output::of(volans().args(&command).arg("--help")).stdout;
        assert_well_formed(help.rsplit_once("\nExample").expect("an example").1, "--help");
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
        let names = listed.map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help");
        commands.extend(names.map(|name| [&command[..], &[name.to_owned()]].concat()));
    }
}

#[test]
fn an_example_that_has_rotted_or_strays_fails() {
    for (example, cause) in [
        ("\nvolans query Gone.Table\ntrue", "unknown application"),
        ("curl localhost:1123/_gone | cat", "404"),
        ("volans cluster status --url http://127.0.0.1:0", "no-run"),
    ] {
        let printed = run(example).unwrap_err();
        assert!(printed.contains(cause), "{printed}");
    }
}
