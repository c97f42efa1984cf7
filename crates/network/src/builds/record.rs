//! Turns a past build into an audit record for each of its jobs that ran.

use std::borrow::Cow;
use std::collections::HashMap;

use anyhow::{Error, Result, anyhow, ensure};
use buildkite_gate_core::evidence::{DirectoryFacts, Evidence};
use buildkite_gate_core::job::{Job, Variables, source, var};
use buildkite_gate_core::snapshot::Snapshot;
use buildkite_gate_report::Checks;
use buildkite_gate_report::audit::{self, Facts, JobLink, Record, Unrecorded};
use jiff::Timestamp;

use super::model::{self, Author, Build, Listed, Pipeline, User};
use super::{Clusters, Cursor};
use crate::Api;

/// These come only with a request for each job, whose answer holds secrets.
const NEVER_KNOWN: [Unrecorded; 3] = [
    Unrecorded::OrganizationId,
    Unrecorded::Plugins,
    Unrecorded::PipelineTeams,
];

/// Makes the records. A fact that the API does not give is marked as unrecorded.
pub struct Recorder<'a> {
    snapshot: &'a Snapshot<'a>,
    clusters: Clusters,
    /// The places of the snapshot's members, by id and by email in lower case.
    places: HashMap<String, usize>,
    /// Each member's visible teams, as Buildkite tells them to a job.
    teams: Vec<Vec<&'a str>>,
}

/// The records of one page of builds.
#[derive(Default)]
pub struct Batch {
    /// A record for each job, each ending in a newline.
    pub lines: String,
    /// How many builds were read, also those in which no job ran.
    pub builds: usize,
    /// The cause and the id of each build that could not be read.
    pub left_out: Vec<(String, Option<String>)>,
    /// The number of records in `lines`.
    pub jobs: usize,
}

/// The variables that Buildkite would have given a job, as far as they are known.
#[derive(Clone, Default)]
struct KnownFacts {
    variables: Vec<(String, String)>,
    not_known: Vec<Unrecorded>,
}

impl<'a> Recorder<'a> {
    /// Today's `snapshot` and `clusters` stand in for those of each build's day.
    pub fn new(snapshot: &'a Snapshot<'a>, clusters: Clusters) -> Self {
        let mut places = HashMap::new();
        for (place, member) in snapshot.members.iter().enumerate() {
            places.insert(member.id.0.to_string(), place);
            places.insert(member.email.0.to_ascii_lowercase(), place);
        }
        places.remove("");
        let mut teams = vec![Vec::new(); snapshot.members.len()];
        for team in snapshot.teams.iter().filter(|team| !team.secret) {
            for &member in &team.members {
                if let Some(teams) = teams.get_mut(member as usize) {
                    teams.push(team.slug.as_str());
                }
            }
        }
        Self {
            snapshot,
            clusters,
            places,
            teams,
        }
    }

    /// Reads one page, and moves `cursor` past it. A batch can be empty before the cursor is done.
    pub fn next_batch(&self, cursor: &mut Cursor, api: &mut Api) -> Result<Batch> {
        let mut batch = Batch::default();
        for listed in cursor.next(api)? {
            match self.records(&listed) {
                Ok(lines) => {
                    batch.builds += 1;
                    batch.jobs += lines.len();
                    batch.lines.extend(lines);
                }
                Err(cause) => batch.left_out.push((cause.to_string(), listed.id)),
            }
        }
        Ok(batch)
    }

    /// A line for each job of the build that ran.
    fn records(&self, listed: &Listed) -> Result<Vec<String>> {
        let build = listed.build.as_ref().map_err(|field| odd_field(field))?;
        ensure!(listed.id.is_some(), odd_field("id"));
        ensure!(listed.created_at.is_some(), odd_field("created_at"));
        let pipeline = build
            .pipeline
            .as_ref()
            .ok_or_else(|| odd_field("pipeline"))?;
        let of_build = self.of_build(build, pipeline);
        let (jobs, mut lines) = (&build.jobs, Vec::new());
        // Looking people up takes most of the time, and most jobs of a build have the same ones.
        let mut looked_up: Option<(String, DirectoryFacts)> = None;
        for (index, ran) in jobs.iter().enumerate() {
            let Some(started) = ran.ran_at() else {
                continue;
            };
            let mut known = of_build.clone();
            self.add_queue(ran, &mut known);
            self.add_approver(jobs, index, started, &mut known);

            let job = Job::new(Variables::new(known.variables)?, &[])?;
            let approver = format!(
                "{} {}",
                job.variables.value(var::APPROVER_ID),
                job.approver.email
            );
            let facts = match looked_up.take() {
                Some((previous, facts)) if previous == approver => facts,
                _ => self.snapshot.look_up(&job),
            };
            // Today's directory stands in for that of the day, so it has to count as fresh then.
            let evidence = Evidence::of_directory(Some(DirectoryFacts {
                taken_at: started,
                ..facts.clone()
            }));
            looked_up = Some((approver, facts));

            let link = JobLink {
                job_id: ran.id.clone().unwrap_or_default(),
                build_url: build.web_url.clone().unwrap_or_default(),
                ..JobLink::default()
            };
            lines.push(line(
                Facts::of(&job, &evidence).without(known.not_known),
                &link,
                started,
            )?);
        }
        Ok(lines)
    }

    fn of_build(&self, build: &Build, pipeline: &Pipeline) -> KnownFacts {
        let mut known = KnownFacts {
            not_known: NEVER_KNOWN.into(),
            ..KnownFacts::default()
        };
        known.set(var::ORGANIZATION, Some(&self.snapshot.organization));
        known.set(var::PIPELINE, Some(&pipeline.slug));
        known.set(var::PIPELINE_ID, pipeline.id.as_deref());
        known.set(var::REPO, pipeline.repository.as_deref());
        known.set_or_lack(
            var::DEFAULT_BRANCH,
            pipeline.default_branch.as_deref(),
            Unrecorded::DefaultBranch,
        );
        known.set(var::SOURCE, build.source.as_deref());
        known.set(var::BRANCH, build.branch.as_deref());
        known.set(var::TAG, build.tag.as_deref());
        known.set(
            var::AUTHOR_EMAIL,
            build.author.as_ref().and_then(Author::email),
        );
        if build
            .rebuilt_from
            .as_ref()
            .is_some_and(|original| original.id.is_some())
        {
            known.set(var::REBUILT_FROM, Some("yes"));
        }
        let refspec = build.env.refspec.as_ref().or(pipeline.env.refspec.as_ref());
        known.set_or_lack(
            var::REFSPEC,
            refspec.map(String::as_str),
            Unrecorded::Refspec,
        );
        let test_merge = build
            .env
            .test_merge
            .as_ref()
            .or(pipeline.env.test_merge.as_ref());
        let test_merge = test_merge.map(String::as_str);
        if let Some(request) = build
            .pull_request
            .as_ref()
            .filter(|request| request.id.is_some())
        {
            known.set(var::PULL_REQUEST, Some("1"));
            known.set(var::PULL_REQUEST_REPO, request.repository.as_deref());
            known.not_known.push(Unrecorded::Labels);
            // With this setting Buildkite sets the variable itself, over any `env`.
            let by_setting = pipeline
                .provider
                .settings
                .build_pull_request_merge_commits
                .then_some("true");
            known.set_or_lack(
                var::TEST_MERGE,
                by_setting.or(test_merge),
                Unrecorded::TestMerge,
            );
        } else {
            known.set(var::TEST_MERGE, test_merge);
        }
        if build.source.as_deref() == Some(source::TRIGGER) {
            let from = build
                .triggered_from
                .as_ref()
                .and_then(|from| from.build_pipeline_slug.as_deref());
            known.set_or_lack(var::TRIGGERED_FROM, from, Unrecorded::TriggeredFrom);
        }
        if let Some(creator) = &build.creator {
            self.add_person(creator, var::CREATOR_EMAIL, var::CREATOR_TEAMS, &mut known);
        }
        known
    }

    fn add_person(&self, user: &User, email_name: &str, teams_name: &str, known: &mut KnownFacts) {
        let by_id = user.id.as_ref().and_then(|id| self.places.get(id));
        let by_email = || self.places.get(&user.email.as_ref()?.to_ascii_lowercase());
        let place = by_id.or_else(by_email).copied();
        let listed_email = || Some(&*self.snapshot.members.get(place?)?.email.0);
        known.set(email_name, user.email.as_deref().or_else(listed_email));
        let teams = place.and_then(|place| self.teams.get(place));
        known.set(teams_name, teams.map(|teams| teams.join(":")).as_deref());
    }

    fn add_queue(&self, job: &model::Job, known: &mut KnownFacts) {
        let in_tags = |tags: &[String]| {
            let queues = tags
                .iter()
                .filter_map(|tag| tag.trim().strip_prefix("queue="));
            let queues = Vec::from_iter(queues).join(",");
            // A step can ask for any queue that matches a pattern.
            (!queues.is_empty() && !queues.contains('*')).then_some(queues)
        };
        let in_cluster = job
            .cluster_queue_id
            .as_ref()
            .and_then(|id| self.clusters.queues.get(id));
        let queue = in_cluster
            .cloned()
            .or_else(|| in_tags(&job.agent.as_ref()?.meta_data))
            .or_else(|| in_tags(&job.agent_query_rules));
        known.set_or_lack(var::QUEUE, queue.as_deref(), Unrecorded::Queues);

        if let Some(id) = &job.cluster_id {
            known.set(var::CLUSTER_ID, Some(id));
            let name = self.clusters.names.get(id).map(String::as_str);
            known.set_or_lack(var::CLUSTER_NAME, name, Unrecorded::ClusterName);
        }
    }

    /// The approver is whoever last unblocked the build before the job at `index` started.
    fn add_approver(
        &self,
        jobs: &[model::Job],
        index: usize,
        started: Timestamp,
        known: &mut KnownFacts,
    ) {
        let unblocked = jobs
            .iter()
            .enumerate()
            .filter_map(|(place, job)| Some((job.unblocked_at?, place, job)));
        let latest = unblocked
            .filter(|(time, ..)| *time <= started)
            .max_by_key(|(time, ..)| *time);
        let Some((time, place, block)) = latest else {
            let has_no_time =
                |job: &model::Job| job.unblocked_by.is_some() && job.unblocked_at.is_none();
            known
                .not_known
                .extend(jobs.iter().any(has_no_time).then_some(Unrecorded::Approver));
            return;
        };
        // A job that only waited for an agent meanwhile may not have been told of the approval.
        let runnable_at = jobs.get(index).and_then(|job| job.runnable_at);
        let came_after = place < index || runnable_at.is_some_and(|runnable| runnable >= time);
        match block.unblocked_by.as_ref().filter(|_| came_after) {
            Some(user) => {
                known.set(var::APPROVER_ID, user.id.as_deref());
                self.add_person(user, var::APPROVER_EMAIL, var::APPROVER_TEAMS, known);
            }
            None => known.not_known.push(Unrecorded::Approver),
        }
    }
}

impl KnownFacts {
    fn set(&mut self, name: &str, value: Option<&str>) {
        self.variables
            .extend(value.map(|value| (name.to_owned(), value.to_owned())));
    }

    fn set_or_lack(&mut self, name: &str, value: Option<&str>, fact: Unrecorded) {
        self.set(name, value);
        self.not_known.extend(value.is_none().then_some(fact));
    }
}

fn line(facts: Facts, link: &JobLink, time: Timestamp) -> Result<String> {
    let record = Record {
        version: audit::VERSION,
        time,
        phase: audit::HISTORY,
        decision: "allow",
        enforced: false,
        rules: Cow::default(),
        reason: "the job ran".into(),
        policy_sha256: String::new(),
        held_until: None,
        host: String::new(),
        link: Cow::Borrowed(link),
        commit: String::new(),
        checks: Checks::default(),
        trials: &[],
        job: Some(facts),
        variables: None,
        abridged: None,
    };
    Ok(record.line()? + "\n")
}

fn odd_field(field: &str) -> Error {
    match field {
        "" => anyhow!("it is not what Buildkite's API documents"),
        _ => anyhow!("the field `{field}` is missing, or not what Buildkite's API documents"),
    }
}
