//! Decides whether a Buildkite job may run under a policy: text in, decision out.
//!
//! ```
//! use buildkite_gate_core::decision::{Verdict, decide};
//! use buildkite_gate_core::evidence::Evidence;
//! use buildkite_gate_core::job::{Job, Variables};
//! use buildkite_gate_core::policy;
//!
//! let text = r#"
//! version = 1
//!
//! [[allow]]
//! teams = "ops"
//! queues = "production"
//! "#;
//! let policy = policy::load(text).expect("the policy is valid").policy;
//!
//! let variables = Variables::from_json(
//!     r#"{
//!         "BUILDKITE_PIPELINE_SLUG": "deploy",
//!         "BUILDKITE_AGENT_META_DATA_QUEUE": "production",
//!         "BUILDKITE_BUILD_CREATOR_TEAMS": "everyone:ops",
//!         "BUILDKITE_SOURCE": "ui"
//!     }"#,
//! )?;
//! let job = Job::new(variables, &[])?;
//!
//! let decision = decide(&policy, &job, Evidence::NONE, "2030-01-01T00:00Z".parse()?)?;
//! assert_eq!(decision.verdict(), Verdict::Allow);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Reading order
//!
//! 1. [`decision`] is the rule of the whole: a job runs if an allow rule matches it and no deny
//!    rule does. It also says what each condition means.
//! 2. [`job`] turns a job's variables into facts. [`address`] reads those that name a repository.
//!    [`evidence`] is what the host has found out besides.
//! 3. [`policy`] has the types of a policy, its patterns, and the loader that checks its text.
//! 4. [`steps`] holds a job against the steps of pipeline files, for `verify_steps`.
//! 5. [`snapshot`] adds what a job does not tell, such as secret teams. It is optional.
//!
//! # What holds throughout
//!
//! - **In doubt, the job loses.** A fact is *unknown* if the job has it but the gate cannot read it, as
//!   with an address in an odd form. Such a fact never admits a job, and meets any list that would
//!   refuse one. A fact that the job simply lacks, such as the creator of a schedule, is empty and
//!   matches no pattern. The caller has to block the job on any error.
//! - **A [`Policy`](policy::Policy) from the loader is valid.** The loader ignores no key.
//! - **Nothing here touches the outside.** There are no files, clock, environment, network or
//!   terminal, and `clippy.toml` forbids them. The caller supplies the text and the time.
//! - **No error or `Debug` output has the value of a job's variable**, other than the facts that a
//!   policy can name. Values can be secrets.
//!
//! # What is not known here
//!
//! The facts are what Buildkite reports, and whoever creates a build can pair any commit with any
//! branch. Only a rule with `verify_commit` asks for more. A rule that refuses a branch, or a
//! creator who is not verified, stops only honest mistakes.
//!
//! # What is left to the caller
//!
//! The caller bounds the size of each input, looks the job up in the snapshot if the policy has a
//! directory, and acts on `[audit]` and on whether the policy [is enforced](policy::Policy::is_enforced_on).
//! A verdict ignores those two.
//!
//! Only the caller can ask a repository. Until it has, a rule with `verify_commit` or `verify_steps`
//! gives no more than [`AllowIfVerified`](decision::Verdict::AllowIfVerified). The decision then says what it
//! [needs](decision::Decision::needs). The caller gathers that evidence, and decides again.

#![deny(missing_docs)]

pub mod address;
pub mod decision;
mod decode;
mod error;
pub mod evidence;
pub mod job;
mod members;
pub mod policy;
pub mod snapshot;
pub mod steps;
pub mod text;

pub use decode::decode;
pub use error::Error;
