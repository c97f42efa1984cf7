//! A job as Buildkite's stacks API gives it to a Kubernetes controller.
//!
//! No hook reads one. It is in this crate because both the webhook and `check --job` do.

use anyhow::{Result, anyhow, ensure};
use buildkite_gate_core::job::{Variables, var};
use serde::Deserialize;
use serde_json::value::RawValue;

/// The parts of the API's reply that a decision needs.
pub struct StackJob {
    /// The job's id, as the reply gives it.
    pub id: String,
    /// The reply's `env`, in which its `command`, if any, replaces `BUILDKITE_COMMAND`.
    pub variables: Variables,
}

#[derive(Deserialize)]
struct Reply<'a> {
    id: String,
    #[serde(borrow)]
    env: &'a RawValue,
    command: Option<String>,
}

impl StackJob {
    /// Whether `text` has the shape of such a reply.
    pub fn is_reply(text: &str) -> bool {
        serde_json::from_str::<Reply>(text).is_ok_and(|reply| reply.env.get().starts_with('{'))
    }

    /// Fails unless the text is a JSON object with an `id` and a valid `env`. No error quotes a value.
    pub fn parse(text: &str) -> Result<Self> {
        // Serde's own message could quote a value.
        let reply: Reply = serde_json::from_str(text)
            .map_err(|_| anyhow!("it is not a job with an `id` and an `env`"))?;
        let variables = Variables::from_json(reply.env.get())?;
        // The controller goes by this field, whatever the variable says.
        let variables = match reply.command {
            Some(command) if command != variables.value(var::COMMAND) => {
                with_command(&variables, command)?
            }
            _ => variables,
        };
        Ok(Self {
            id: reply.id,
            variables,
        })
    }

    /// Buildkite does not promise that the reply has a job's standard variables. Without them, the
    /// creator would count as absent, and any that is there could be the step's own claim.
    pub fn complete_variables(self) -> Result<Variables> {
        ensure!(
            !self.variables.value(var::SOURCE).trim().is_empty(),
            "Buildkite's stacks API gave no {} for this job, so it does not tell who started the \
            build; run `buildkite-gate-sync probe` to see what it gives",
            var::SOURCE
        );
        Ok(self.variables)
    }
}

fn with_command(variables: &Variables, command: String) -> Result<Variables> {
    let others = variables.iter().filter(|(name, _)| *name != var::COMMAND);
    let mut pairs: Vec<_> = others
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect();
    pairs.push((var::COMMAND.to_owned(), command));
    Ok(Variables::new(pairs)?)
}
