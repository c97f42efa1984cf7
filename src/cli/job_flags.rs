//! The flags with which `check` takes a synthetic job.

use buildkite_gate_analysis::synthetic::flags::{self, Flag};
use buildkite_gate_core::job::source;
use buildkite_gate_core::policy::description::{FIELDS, Field, Form};
use buildkite_gate_core::policy::{JobDescription, Role, Roles};
use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgGroup, ArgMatches, Args, Command, FromArgMatches};

/// The id of the group of all job flags.
pub const GROUP: &str = "job_flags";
const ENV: &str = "env";

/// One flag for each of the core's [`FIELDS`], and `--env`.
pub struct JobFlags(pub JobDescription);

impl Args for JobFlags {
    fn augment_args(command: Command) -> Command {
        let env = Arg::new(ENV)
            .long(ENV)
            .value_name("NAME=value")
            .value_parser(assignment)
            .action(ArgAction::Append)
            .help("Any other variable of the job (repeatable)");
        let arguments = flags::of_fields()
            .map(|(field, flag)| argument(field, flag))
            .chain([env]);
        command
            .group(ArgGroup::new(GROUP).multiple(true))
            .args(arguments.map(|argument| argument.group(GROUP).help_heading("Job flags")))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

fn argument(field: &Field, flag: &Flag) -> Arg {
    let argument = Arg::new(field.key).long(flag.name).help(flag.help);
    if let Form::Switch(_) = field.form {
        return argument.action(ArgAction::SetTrue);
    }
    let argument = argument.value_name(flag.placeholder);
    let repeatable = argument
        .clone()
        .action(ArgAction::Append)
        .help(format!("{} (repeatable)", flag.help));
    match field.form {
        Form::Source => argument
            .value_parser(PossibleValuesParser::new(source::ALL))
            .ignore_case(true),
        Form::Teams => repeatable.value_delimiter(','),
        Form::Labels | Form::Plugins => repeatable,
        Form::Text | Form::Switch(_) => argument,
    }
}

impl FromArgMatches for JobFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut job = JobDescription::default();
        for field in FIELDS {
            let values = match field.form {
                Form::Switch(on) if matches.get_flag(field.key) => vec![on.to_owned()],
                Form::Switch(_) => Vec::new(),
                _ => matches
                    .get_many(field.key)
                    .into_iter()
                    .flatten()
                    .cloned()
                    .collect(),
            };
            job.set(field, values);
        }
        job.env = matches
            .get_many(ENV)
            .into_iter()
            .flatten()
            .cloned()
            .collect();
        Ok(Self(job))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

#[derive(Args)]
#[command(next_help_heading = "In place of the directory's snapshot")]
pub struct RoleFlags {
    /// A role of the creator: member, admin, maintainer:TEAM, secret:TEAM, access:read|build|manage or non-member (repeatable)
    #[arg(long = "role", value_name = "ROLE", value_delimiter = ',')]
    creator: Vec<Role>,
    /// A role of the approver (repeatable)
    #[arg(
        id = "approver_role",
        long = "approver-role",
        value_name = "ROLE",
        value_delimiter = ','
    )]
    approver: Vec<Role>,
}

impl RoleFlags {
    pub fn roles(&self) -> Roles {
        Roles {
            creator: self.creator.clone(),
            approver: self.approver.clone(),
        }
    }
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=value")?;
    Ok((name.to_owned(), value.to_owned()))
}
