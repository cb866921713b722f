//! `residua user`. It works on the data folder itself, so it is for whoever runs the server.

use anyhow::Context;
use clap::{Args, Subcommand, value_parser};
use serde_json::json;
use solver_core::{format_bytes, parse_bytes};

use super::settings_file::DataArguments;
use super::terminal::{note, show, show_json, show_table};
use super::{Error, block_on};
use crate::policy::Quota;
use crate::store::{User, Users};

const LONGEST_NAME: usize = 64;

#[derive(Args)]
pub struct UserCommand {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    pub place: DataArguments,
}

#[derive(Subcommand)]
enum Action {
    /// Add a user, and print their token. From the first user on, the server needs tokens.
    Add {
        #[arg(value_parser = parse_name)]
        name: String,
        /// Let them change everybody's jobs.
        #[arg(long)]
        admin: bool,
    },
    /// List the users.
    List {
        /// Print JSON.
        #[arg(long)]
        json: bool,
    },
    /// Replace a user's token, and print the new one.
    Rotate { name: String },
    /// Change a user's role or quotas.
    Set(Changes),
    /// Take away a user's access. Their jobs stay.
    Remove { name: String },
}

#[derive(Args)]
struct Changes {
    name: String,
    /// Make them an admin.
    #[arg(long, conflicts_with = "member")]
    admin: bool,
    /// Make them a member.
    #[arg(long)]
    member: bool,
    /// The most jobs that they may have queued and running.
    #[arg(long, value_name = "N")]
    quota_jobs: Option<u32>,
    /// The most cores that their jobs may hold at once.
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    quota_cores: Option<u32>,
    /// The size of their stored jobs past which no new one is taken.
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    quota_storage: Option<u64>,
    /// Go back to the server's quotas, apart from those given here.
    #[arg(long)]
    default_quotas: bool,
}

fn parse_name(name: &str) -> Result<String, String> {
    let is_plain =
        name.starts_with(char::is_alphanumeric) && name.chars().all(|c| c.is_alphanumeric() || ".-_@".contains(c));
    if is_plain && name.chars().count() <= LONGEST_NAME {
        return Ok(name.to_owned());
    }
    Err(format!("a name starts with a letter or digit, and has up to {LONGEST_NAME} of those and of . - _ @"))
}

impl UserCommand {
    pub fn execute(self) -> Result<(), Error> {
        let data = &self.place.data;
        if !Users::has_store(data) {
            if !matches!(self.action, Action::Add { .. }) {
                return Err(super::no_store(data));
            }
            note(&format!("Creating the data folder {}.", data.display()));
        }
        block_on(async {
            let users =
                Users::open(data).await.with_context(|| format!("cannot use the data folder {}", data.display()))?;
            let done = self.action.apply(&users).await;
            users.close().await;
            done
        })
    }
}

impl Action {
    async fn apply(self, users: &Users) -> Result<(), Error> {
        let unknown = |name: &str| Error::bad_input(format!("there is no user `{name}`; see `residua user list`"));
        match self {
            Self::Add { name, admin } => {
                let taken = || {
                    Error::bad_input(format!(
                        "there is already a user `{name}`; `residua user rotate` gives them a new token"
                    ))
                };
                show_token(&name, &users.add(&name, admin).await?.ok_or_else(taken)?)?;
            }
            Self::Rotate { name } => show_token(&name, &users.rotate(&name).await?.ok_or_else(|| unknown(&name))?)?,
            Self::Remove { name } if !users.remove(&name).await? => return Err(unknown(&name)),
            Self::Remove { .. } if users.all().await?.iter().all(User::is_removed) => {
                note("That was the last user. The server lets nobody in until another is added.");
            }
            Self::Remove { .. } => {}
            Self::Set(changes) => {
                let found = users.named(&changes.name).await?.filter(|user| !user.is_removed());
                let mut user = found.ok_or_else(|| unknown(&changes.name))?;
                let old = if changes.default_quotas { Quota::default() } else { user.quota };
                user.is_admin = changes.admin || (user.is_admin && !changes.member);
                user.quota = Quota {
                    jobs: changes.quota_jobs.or(old.jobs),
                    cores: changes.quota_cores.or(old.cores),
                    storage_bytes: changes.quota_storage.or(old.storage_bytes),
                };
                users.update(&user).await?;
                list(&[user], false)?;
            }
            Self::List { json } => list(&users.all().await?, json)?,
        }
        Ok(())
    }
}

fn show_token(name: &str, token: &str) -> std::io::Result<()> {
    note(&format!("This is the token of {name}. It is not stored, so it cannot be shown again."));
    show(token)
}

fn list(users: &[User], as_json: bool) -> std::io::Result<()> {
    let users = users.iter().filter(|user| !user.is_removed());
    if as_json {
        let entry = |user: &User| {
            json!({ "name": user.name, "admin": user.is_admin, "created_at": user.created_at,
                    "used_core_seconds": user.used_core_seconds(), "quota": user.quota })
        };
        return show_json(&json!({ "users": users.map(entry).collect::<Vec<_>>() }));
    }
    let row = |user: &User| {
        let Quota { jobs, cores, storage_bytes } = user.quota;
        let own = [
            jobs.map(|jobs| format!("{jobs} jobs")),
            cores.map(|cores| format!("{cores} cores")),
            storage_bytes.map(format_bytes),
        ];
        let (role, used) = (if user.is_admin { "admin" } else { "member" }, user.used_core_seconds() / 3600.0);
        vec![
            user.name.clone(),
            role.to_owned(),
            format!("{used:.2} core-hours"),
            own.into_iter().flatten().collect::<Vec<_>>().join(", "),
        ]
    };
    let header = ["NAME", "ROLE", "RECENT USE", "OWN QUOTAS"].map(str::to_owned).to_vec();
    show_table(&[header].into_iter().chain(users.map(row)).collect::<Vec<_>>())
}
