//! A job's facts as a record holds them. The names of these fields are keys of the format, so they
//! never change. A key that a stored record may lack has a default.

use buildkite_gate_core::evidence::{CommitCheck, DirectoryFacts, Evidence};
use buildkite_gate_core::job::{Job, Person, Plugin, Repository};
use serde::{Deserialize, Serialize};

/// Defines [`Facts`], with a key for each of these fields of [`Job`], which is copied as it is.
macro_rules! facts {
    ($($(#[$attribute:meta])* $name:ident: $type:ty,)*) => {
        /// All of a [`Job`] but its variables and the result of its commit's check, for a replay.
        #[derive(Clone, Default, Serialize, Deserialize)]
        pub struct Facts {
            $($(#[$attribute])* $name: $type,)*

            directory: Option<DirectoryFacts>,

            // These have another form in a record than in a job.
            organization_id: Option<String>,
            default_branch: Option<String>,
            labels: Option<Vec<String>>,
            #[serde(default)]
            odd_commit: bool,
            repository: Option<String>,
            #[serde(skip_serializing_if = "Option::is_none")]
            repository_scheme: Option<String>,
            #[serde(skip_serializing_if = "Option::is_none")]
            repository_alias: Option<String>,
            /// It is empty if the job is no fork build, or its origin is unknown.
            fork_repository: Option<String>,
            #[serde(skip_serializing_if = "Option::is_none")]
            fork_repository_scheme: Option<String>,
            #[serde(skip_serializing_if = "Option::is_none")]
            fork_repository_alias: Option<String>,
            plugins: Vec<PluginFacts>,
            /// The values of these facts, above, mean nothing.
            #[serde(default, skip_serializing_if = "Vec::is_empty")]
            not_known: Vec<Unrecorded>,
        }

        impl Facts {
            fn copy_from(&mut self, job: &Job) {
                $(self.$name.clone_from(&job.$name);)*
            }

            fn move_into(&mut self, job: &mut Job) {
                $(job.$name = std::mem::take(&mut self.$name);)*
            }
        }
    };
}

facts! {
    organization: String,
    pipeline: String,
    pipeline_id: String,
    pipeline_teams: Vec<String>,
    queues: Vec<String>,
    cluster_name: String,
    cluster_id: String,
    source: String,
    triggered_from: String,
    branch: String,
    tag: String,
    pull_request: bool,
    fork: bool,
    refspec: bool,
    #[serde(default)]
    test_merge: bool,
    #[serde(default)]
    chosen_commit: bool,
    #[serde(default)]
    outside_artifacts: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    malformed_facts: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    forged_settings: Vec<String>,
    #[serde(default)]
    names_author: bool,
    #[serde(default)]
    rebuild: bool,
    creator: Person,
    approver: Person,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct PluginFacts {
    /// The repository, followed by the folder.
    location: Option<String>,
    version: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    folder: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    scheme: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    alias: Option<String>,
}

/// A fact that the source of a record did not give.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unrecorded {
    /// Who unblocked the build, if anyone did.
    Approver,
    /// The name of the job's cluster.
    ClusterName,
    /// The pipeline's default branch.
    DefaultBranch,
    /// The origin of a fork build.
    ForkRepository,
    /// The labels of a pull request.
    Labels,
    /// The organization's id.
    OrganizationId,
    /// The teams that the pipeline is in.
    PipelineTeams,
    /// The step's plugins.
    Plugins,
    /// The queues of the agent.
    Queues,
    /// Whether the job has a refspec. It is taken to have none.
    Refspec,
    /// Whether a pull request was built as a test merge. It is taken not to be.
    TestMerge,
    /// The pipeline that triggered the build.
    TriggeredFrom,
}

impl Facts {
    /// Marks exactly these facts as not known. Their values stay, but mean nothing.
    pub fn without(mut self, mut not_known: Vec<Unrecorded>) -> Self {
        // Not every reader of this format knows these two in the list, so they are null instead.
        if not_known.contains(&Unrecorded::Labels) {
            self.labels = None;
        }
        if not_known.contains(&Unrecorded::OrganizationId) {
            self.organization_id = None;
        }
        not_known.retain(|fact| !matches!(fact, Unrecorded::Labels | Unrecorded::OrganizationId));
        Self { not_known, ..self }
    }

    /// Takes out what the snapshot said of the job.
    pub fn take_directory(&mut self) -> Option<DirectoryFacts> {
        self.directory.take()
    }

    /// Takes out the list of facts that are not known, with those that the record has no value for.
    pub fn take_not_known(&mut self) -> Vec<Unrecorded> {
        let mut not_known = std::mem::take(&mut self.not_known);
        if self.default_branch.is_none() {
            not_known.push(Unrecorded::DefaultBranch);
        }
        if self.organization_id.is_none() {
            not_known.push(Unrecorded::OrganizationId);
        }
        if self.fork && self.fork_repository.is_none() {
            not_known.push(Unrecorded::ForkRepository);
        }
        if self.pull_request && self.labels.is_none() {
            not_known.push(Unrecorded::Labels);
        }
        not_known
    }
}

impl Facts {
    /// Those of `job`, with what the snapshot said of it.
    pub fn of(job: &Job, evidence: &Evidence) -> Self {
        let mut facts = Self {
            organization_id: Some(job.organization_id.clone()),
            default_branch: Some(job.default_branch.clone()),
            labels: Some(job.labels.clone()),
            odd_commit: job.odd_commit || evidence.commit == CommitCheck::Malformed,
            directory: evidence.directory.clone(),
            fork_repository: Some(String::new()),
            ..Self::default()
        };
        facts.copy_from(job);
        if let Some(repository) = &job.repository {
            facts.repository = Some(repository.name.clone());
            facts.repository_scheme = repository.scheme.clone();
            facts.repository_alias = repository.aliases.last().cloned();
        }
        if let Some(origin) = &job.fork_repository {
            facts.fork_repository = Some(origin.name.clone());
            facts.fork_repository_scheme = origin.scheme.clone();
            facts.fork_repository_alias = origin.aliases.last().cloned();
        }
        for plugin in &job.plugins {
            facts.plugins.push(match plugin {
                Some(plugin) => PluginFacts::from(plugin),
                None => PluginFacts::default(),
            });
        }
        facts
    }
}

impl From<Facts> for Job {
    /// A fact that the record lacks is empty. [`Facts::take_not_known`] says which those are.
    fn from(mut facts: Facts) -> Self {
        let mut job = Self::default();
        facts.move_into(&mut job);
        job.organization_id = facts.organization_id.unwrap_or_default();
        job.default_branch = facts.default_branch.unwrap_or_default();
        job.labels = facts.labels.unwrap_or_default();
        job.odd_commit = facts.odd_commit;
        if let Some(name) = facts.repository {
            job.repository = Some(repository(
                &name,
                facts.repository_scheme,
                facts.repository_alias,
            ));
        }
        if let Some(name) = facts.fork_repository
            && !name.is_empty()
        {
            job.fork_repository = Some(repository(
                &name,
                facts.fork_repository_scheme,
                facts.fork_repository_alias,
            ));
        }
        job.plugins = facts
            .plugins
            .into_iter()
            .map(PluginFacts::into_plugin)
            .collect();
        job
    }
}

impl From<&Plugin> for PluginFacts {
    fn from(plugin: &Plugin) -> Self {
        Self {
            location: Some(plugin.name().to_owned()),
            version: plugin.version.clone(),
            folder: plugin.folder.clone(),
            scheme: plugin.repository.scheme.clone(),
            alias: plugin.repository.aliases.last().cloned(),
        }
    }
}

impl PluginFacts {
    /// `None` for a plugin that was unknown, or whose location does not end in its folder.
    fn into_plugin(self) -> Option<Plugin> {
        let mut name = self.location?;
        if !self.folder.is_empty() {
            name = name
                .strip_suffix(&self.folder)?
                .strip_suffix('/')?
                .to_owned();
        }
        let repository = repository(&name, self.scheme, self.alias);
        Some(Plugin::new(repository, self.folder, self.version))
    }
}

/// A record leaves an ordinary scheme out. SSH is the one of them under which a host has more aliases.
fn repository(name: &str, scheme: Option<String>, alias: Option<String>) -> Repository {
    let ordinary = if alias.is_some() { "ssh" } else { "" };
    Repository::new(name, scheme.as_deref().unwrap_or(ordinary))
}
