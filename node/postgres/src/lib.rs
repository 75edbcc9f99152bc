//! PostgreSQL's wire protocol and system catalogs, over [`volans_sql`].
//!
//! | Question | Module |
//! | --- | --- |
//! | Who may connect, and how many? | `server`, `login`, `scram` |
//! | How are messages read and sent, and within which bounds? | `wire` |
//! | What does a message do? | `connection` |
//! | Which statements belong to a connection, and not to SQL? | `command`, `copy` |
//! | How is a value written? | `values`, `binary` |
//! | What do tools see when they browse? | `catalog` |

mod binary;
mod catalog;
mod command;
mod connection;
mod copy;
pub mod fuzzing;
mod login;
mod scram;
mod server;
mod state;
mod tokens;
mod values;
mod wire;

pub use catalog::SystemTables;
pub use login::{Authenticator, Challenge, Identity};
pub use scram::Verifier;
pub use server::{Server, Settings};
