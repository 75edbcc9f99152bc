//! `volans user`.

use volans_shared::Result;
use volans_shared::api::{NewUser, UserRights};
use volans_shared::client::{Method, segment};
use volans_shared::render::printable;

use super::{Connect, print};

/// Add, list and remove the cluster's users
#[derive(clap::Args)]
#[command(after_help = "Example:\n  volans user add ann --read Bikes > ann.token")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Add a user, and print its token, which cannot be shown again
    #[command(after_help = "Example:\n  volans user add ann --read Bikes --write Notes > ann.token")]
    Add {
        /// Also its name in PostgreSQL's protocol, where the token is its password
        name: String,
        /// An application that it may read; may be repeated
        #[arg(long, value_name = "APP")]
        read: Vec<String>,
        /// An application that it may read and change; may be repeated
        #[arg(long, value_name = "APP")]
        write: Vec<String>,
        #[command(flatten)]
        connect: Connect,
    },
    /// List the users and their rights
    #[command(after_help = "Example:\n  volans user list")]
    List {
        #[command(flatten)]
        connect: Connect,
    },
    /// Remove a user, which ends its sessions and queries on every node
    #[command(after_help = "Example:\n  volans user remove ann")]
    Remove {
        /// The user
        name: String,
        #[command(flatten)]
        connect: Connect,
    },
}

pub(super) fn run(Args { command }: Args) -> Result<()> {
    match command {
        Command::Add { name, read, write, connect } => {
            let rights = UserRights { name, read: read.into_iter().collect(), write: write.into_iter().collect() };
            let connection = connect.open_existing()?;
            let NewUser { token } = connection.client().call(Method::POST, "/_users").send_json(&rights)?.json()?;
            super::print_secret(&token)
        }
        Command::List { connect } => {
            let users: Vec<UserRights> = connect.open_existing()?.client().get("/_users")?;
            let width = users.iter().map(|user| user.name.len()).max().unwrap_or_default();
            print(String::from_iter(users.iter().map(|user| line(user, width))))
        }
        Command::Remove { name, connect } => {
            connect.open_existing()?.client().call(Method::DELETE, &format!("/_users/{}", segment(&name))).send()?;
            print(format!("Removed user {}.\n", printable(&name)))
        }
    }
}

fn line(UserRights { name, read, write }: &UserRights, width: usize) -> String {
    let rights = [("reads", read), ("writes", write)].into_iter().filter(|(_, apps)| !apps.is_empty());
    let rights = Vec::from_iter(
        rights.map(|(verb, apps)| format!("{verb} {}", Vec::from_iter(apps.iter().cloned()).join(", "))),
    );
    let rights = if rights.is_empty() { "has no rights".to_owned() } else { rights.join("; ") };
    printable(&format!("{name:width$}  {rights}")).into_owned() + "\n"
}
