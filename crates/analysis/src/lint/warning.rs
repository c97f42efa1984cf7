//! Each warning in words: what it is, and how to fix it.

use buildkite_gate_core::policy::Span;
use buildkite_gate_report::diagnostic::Diagnostic;
use buildkite_gate_report::problem::{Words, say};
use buildkite_gate_report::text::{plain, quoted};
use jiff::Timestamp;

use super::code;

/// Valid, but probably a mistake.
#[derive(Debug)]
pub(crate) enum Warning {
    Expired(Timestamp),
    /// With whether the rule is only for triggered builds.
    NeverVerified {
        is_triggered: bool,
    },
    ForksEverywhere,
    ForksBesideRef,
    /// With the ways to close the gap that leave the rule able to match.
    ClaimedRef(Vec<&'static str>),
    DirectoryById,
    NearlyAnId,
    /// With a listed plugin that cannot be pinned.
    NeverPinned(String),
    RefusesPinned,
    /// With the code that was probably meant.
    UnknownCode(Option<&'static str>),
    UnusedCode,
    DoubledPluginSuffix,
    AnyCommand,
    /// With the pattern.
    AnyBranch(String),
    /// With the queue, and the name of the rule that verifies it.
    OpensVerifiedQueue {
        queue: String,
        rule: String,
    },
    UnpinnedPluginSettings,
    /// With a variable that makes some program run other code.
    AdmitsCodeVariable(String),
    /// With the time from which the test fails.
    TestWillFail(Timestamp),
    NeverMatches,
    /// With a variable of every job that the list lacks.
    ShutsOutEveryJob(&'static str),
    /// A pattern that cannot be what was meant, with its code and the words for it.
    Typo(&'static str, Words),
    /// With the names of the rules that make it so.
    Cancelled(String),
    AddsNothing(String),
    UnknownTeam {
        name: String,
        nearest: Option<String>,
    },
}

impl Warning {
    pub(crate) fn at(self, span: Span) -> Diagnostic {
        let words = match self {
            Self::Expired(time) => say(format!("this rule expired at {time}"), "remove it, or move `expires`").warning(code::EXPIRED),
            Self::NeverVerified { is_triggered } => say(
                "this rule names people, but all of its `sources` leave the creator unverified",
                format!(
                    "{}set `allow_unverified = true` if every commit's author is trusted",
                    if is_triggered { "" } else { "add \"ui\" or \"api\", or " }
                ),
            ).warning(code::NEVER_VERIFIED),
            Self::ForksBesideRef => say(
                "a fork's branch or tag never counts, so this rule admits no fork build",
                "remove `allow_forks`, and admit forks in a rule of their own, such as by `fork_repositories`",
            ).warning(code::FORKS_BESIDE_REF),
            Self::DirectoryById => say(
                "the directory's snapshot is taken by the organization's slug, so no snapshot fits this id",
                "write the slug",
            ).warning(code::DIRECTORY_BY_ID),
            Self::NearlyAnId => say(
                "this is nearly a UUID, but is read as a slug, so an organization's id never meets it",
                "write the whole id, as groups of 8, 4, 4, 4 and 12 hex digits with a `-` between them",
            ).warning(code::IMPOSSIBLE_VALUE),
            Self::NeverPinned(plugin) => say(
                format!("this rule asks for `pinned_plugins`, so it never admits {}", quoted(&plugin)),
                "list only plugins of other repositories, with a commit's full id or no version, or remove `pinned_plugins`",
            ).warning(code::IMPOSSIBLE_VALUE),
            Self::RefusesPinned => say(
                "this rule refuses jobs whose plugins are all pinned, and not the others",
                "put `pinned_plugins` in an allow rule, or in a deny rule's `unless`",
            ).warning(code::REFUSES_PINNED),
            Self::UnknownCode(meant) => say(
                "no warning has this code",
                meant.map_or("write the code that stands in brackets after a warning".to_owned(), |meant| format!("did you mean {}?", quoted(meant))),
            ).warning(code::UNKNOWN_CODE),
            Self::UnusedCode => say("this rule has no such warning", "remove the code").warning(code::UNUSED_CODE),
            Self::ForksEverywhere => say("this rule opens every queue to forks", "name the `queues` that may run strangers' code").warning(code::FORKS_EVERYWHERE),
            Self::ClaimedRef(fixes) => say(
                "this rule lets anyone in by branch or tag, and whoever creates a build can claim one",
                fixes.join(", or "),
            ).warning(code::CLAIMED_REF),
            Self::DoubledPluginSuffix => say(
                "a plugin's shorthand gains `-buildkite-plugin`, so this rule names it twice",
                "leave the ending out, or write the plugin's whole address",
            ).warning(code::PLUGIN_SUFFIX),
            Self::AnyCommand => say(
                "this rule verifies the commit, but a step can come from anywhere and run any command",
                "name the pipeline's file in `verify_steps`, or list the `commands` or `command_patterns` that may run",
            ).warning(code::ANY_COMMAND),
            Self::AnyBranch(pattern) => say(
                format!("this rule verifies that a commit is on a branch, but whoever can push can make one that {} matches", quoted(&pattern)),
                "list only the branches that your code host protects, such as \"main\"",
            ).warning(code::ANY_BRANCH),
            Self::OpensVerifiedQueue { queue, rule } => say(
                format!("this rule names no queue, so it admits jobs to queue {} without the checks of rule {}", quoted(&queue), quoted(&rule)),
                format!("list its `queues`, or leave that one out with `unless.queues = {}`", quoted(&queue)),
            ).warning(code::OPENS_VERIFIED_QUEUE),
            Self::UnpinnedPluginSettings => say(
                "this rule verifies the commit, but a step can configure its plugins to run anything",
                "name the pipeline's file in `verify_steps`, or pin the whole list, with its configuration, in `env.BUILDKITE_PLUGINS`",
            ).warning(code::OPEN_PLUGIN_SETTINGS),
            Self::AdmitsCodeVariable(name) => say(
                format!("this rule verifies the commit, but admits {}, with which a step can run other code", plain(&name)),
                "narrow `env_only`, or pin the whole value in `env`; with `verify_steps`, set it in the pipeline's file and do not list it",
            ).warning(code::CODE_VARIABLE),
            Self::TestWillFail(time) => say(
                format!("this test will fail from {time}, when a rule starts or expires, and `apply` then refuses the policy"),
                "give its `job` an `at`",
            ).warning(code::TEST_EXPIRES),
            Self::ShutsOutEveryJob(name) => say(
                format!("every job has {name}, which this rule's `env_only` does not list, so it matches no job"),
                "nothing is implied: add \"BUILDKITE*\" and \"CI\" to the list",
            ).warning(code::STANDARD_VARIABLE),
            Self::Typo(code, words) => words.warning(code),
            Self::NeverMatches => say("this rule can never match", "look for conditions that exclude each other, or remove it").warning(code::NEVER_MATCHES),
            Self::Cancelled(rules) => say(
                format!("every job that this rule allows is denied by {rules}"),
                "narrow the denial, or remove this rule",
            ).warning(code::CANCELLED),
            Self::AddsNothing(rules) => say(format!("this rule adds nothing to {rules}"), "remove it, or narrow what covers it").warning(code::ADDS_NOTHING),
            Self::UnknownTeam { name, nearest } => say(
                format!("the directory has no team {}", quoted(&name)),
                match nearest {
                    Some(meant) => format!("did you mean {}?", quoted(&meant)),
                    None => "look for a typo or a rename, or a secret team that the token's user cannot see".to_owned(),
                },
            ).warning(code::UNKNOWN_TEAM),
        };
        words.at(span)
    }
}
