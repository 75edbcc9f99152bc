//! Finds the `volans` binary.

use std::env;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

/// `VOLANS_BINARY`, or else the one in this program's own profile, which `cargo test --workspace` keeps fresh.
static BINARY: LazyLock<PathBuf> = LazyLock::new(|| env::var_os("VOLANS_BINARY").map_or_else(sibling, PathBuf::from));

/// The binary, untouched by the settings of whoever runs the tests. Only `VOLANS_LOG` is passed on.
pub fn volans() -> Command {
    let mut command = Command::new(&*BINARY);
    for (name, _) in env::vars_os() {
        if name.to_string_lossy().starts_with("VOLANS_") && name != "VOLANS_LOG" {
            command.env_remove(name);
        }
    }
    command.stdin(Stdio::null());
    command
}

fn sibling() -> PathBuf {
    let program = env::current_exe().expect("this program has a path");
    let profile = program.ancestors().skip(1).find(|folder| !folder.ends_with("deps")).expect("a profile's folder");
    let binary = profile.join("volans");
    if !binary.exists() {
        let mut build = Command::new(env!("CARGO"));
        build.current_dir(env!("CARGO_MANIFEST_DIR")).args(["build", "--package", "volans"]);
        build.args(profile.ends_with("release").then_some("--release"));
        assert!(build.status().is_ok_and(|status| status.success()), "cannot build {}", binary.display());
    }
    binary
}
