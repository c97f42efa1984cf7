//! The narrowest readable policy that admits the jobs of an audit log.

use std::collections::{BTreeMap, BTreeSet};

use buildkite_gate_core::job::{Person, source};
use buildkite_gate_core::policy::has_only_slug_characters;

use crate::audit::read::{Entry, Recorded};
use crate::text::count;

/// More branches than this are a habit, not a list.
const MOST_BRANCHES: usize = 3;
/// Buildkite puts every member into this team, so naming it would grant to all.
const DEFAULT_TEAM: &str = "everyone";
const AUDIT_LOG: &str = "/var/log/buildkite-gate/audit.jsonl";

type Names = BTreeSet<String>;

#[derive(Default)]
pub struct Draft {
    cells: BTreeMap<Place, Seen>,
    /// The people seen in each team, by their place in `people`.
    members: BTreeMap<String, BTreeSet<usize>>,
    people: BTreeMap<Person, usize>,
    organizations: Names,
    pub jobs: usize,
    denied: usize,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    trust: Trust,
    /// Empty for a verified creator, for whom it makes no difference.
    source: String,
    fork: bool,
    /// Only told apart for forks, which a bot may also build by their ref.
    fork_is_pull_request: bool,
    pipeline: String,
    queue: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trust {
    Verified,
    Unverified,
    NoCreator,
}

#[derive(Default)]
struct Seen {
    people: BTreeSet<usize>,
    // Each of these has `None` or an empty name in it if a job went without.
    approvers: BTreeSet<Option<usize>>,
    branches: Names,
    triggers: Names,
    tags: Names,
}

impl Draft {
    pub fn add(&mut self, entry: &Entry) {
        let Some(job) = &entry.job else { return };
        self.jobs += 1;
        self.denied += usize::from(entry.decision == Recorded::Deny);
        self.organizations
            .insert(job.organization.to_ascii_lowercase());
        let (trust, source) = match job.creator_is_verified() {
            _ if job.creator == Person::default() => (Trust::NoCreator, job.source.as_str()),
            true => (Trust::Verified, ""),
            false => (Trust::Unverified, job.source.as_str()),
        };
        let is_approved = !job.approver.email.is_empty()
            && !job.approver.email.eq_ignore_ascii_case(&job.creator.email);
        let (creator, approver) = (
            self.place_of(&job.creator),
            is_approved.then(|| self.place_of(&job.approver)),
        );

        let queues = job
            .queues
            .iter()
            .map(|queue| Some(queue.to_ascii_lowercase()));
        for queue in queues.chain(job.queues.is_empty().then_some(None)) {
            let place = Place {
                trust,
                source: source.into(),
                fork: job.fork,
                fork_is_pull_request: job.fork && job.pull_request,
                pipeline: job.pipeline.to_ascii_lowercase(),
                queue,
            };
            let seen = self.cells.entry(place).or_default();
            seen.people.insert(creator);
            seen.approvers.insert(approver);
            seen.triggers.insert(job.triggered_from.clone());
            if job.is_redirected() {
                seen.branches.insert(String::new());
            } else if !job.tag.is_empty() {
                // No tag comes twice, so the next release has to fit as well.
                seen.tags
                    .insert(if job.tag.starts_with('v') { "v" } else { "" }.into());
            } else if seen.branches.len() <= MOST_BRANCHES {
                seen.branches.insert(job.branch.clone());
            }
        }
    }

    fn place_of(&mut self, person: &Person) -> usize {
        let teams: Vec<_> = person
            .teams
            .iter()
            .map(|team| team.to_ascii_lowercase())
            .collect();
        let next = self.people.len();
        let place = *self
            .people
            .entry(Person {
                email: person.email.to_ascii_lowercase(),
                teams: teams.clone(),
            })
            .or_insert(next);
        for team in teams {
            self.members.entry(team).or_default().insert(place);
        }
        place
    }

    pub fn policy(&self) -> String {
        // Rules merge only where that admits no pair of pipeline and queue that was not seen.
        let mut queues: BTreeMap<(String, &str), Names> = BTreeMap::new();
        for (place, seen) in &self.cells {
            queues
                .entry((self.terms(place, seen), &place.pipeline))
                .or_default()
                .extend(place.queue.clone());
        }
        let mut pipelines: BTreeMap<(Names, String), Names> = BTreeMap::new();
        for ((terms, pipeline), queues) in queues {
            pipelines
                .entry((queues, terms))
                .or_default()
                .insert(pipeline.to_owned());
        }

        let mut text = format!(
            "# Drafted from {}. It admits each of them, also the {} that a policy denied.\n\
            # Review every rule before you write \"enforce\".\nversion = 1\nmode = \"audit\"\n",
            count(self.jobs, "recorded job"),
            self.denied
        );
        if let [slug] = Vec::from_iter(&self.organizations).as_slice()
            && !slug.is_empty()
            && has_only_slug_characters(slug)
        {
            text += &format!("organization = \"{slug}\"\n");
        }
        text += &format!("\n[audit]\nfile = \"{AUDIT_LOG}\"\n");
        for ((queues, terms), pipelines) in pipelines {
            text += &format!(
                "\n{terms}{}{}",
                line("pipelines", &pipelines),
                line("queues", &queues)
            );
        }
        text
    }

    /// A rule's comments, header and lines, up to its pipelines and queues.
    fn terms(&self, place: &Place, seen: &Seen) -> String {
        let (mut comments, mut lines) = (Vec::new(), String::new());
        if place.trust == Trust::NoCreator {
            comments.push(
                "These jobs had no verified creator, so this admits anyone who can start one.",
            );
            lines += "anyone = true\n";
        } else {
            lines += &self.who(&seen.people, "");
        }
        if place.trust == Trust::Unverified {
            comments.push(match source::VERIFIED.contains(&place.source.as_str()) {
                true => {
                    "Trusts an unverified creator: these builds named an author, and an API request can name anyone."
                }
                false => "Trusts an unverified creator: anyone who can push can name a commit's author.",
            });
            lines += "allow_unverified = true\n";
        }
        if let Some(approvers) = seen.approvers.iter().copied().collect() {
            lines += &self.who(&approvers, "approved_by.");
        }
        let source = place.source.as_str();
        if source::ALL.contains(&source) {
            lines += &format!("sources = \"{source}\"\n");
        }
        if source == source::TRIGGER && !seen.triggers.contains("") {
            lines += &line("triggered_from", &seen.triggers);
        }
        // From other sources, a branch or tag is only a claim.
        if [source::WEBHOOK, source::SCHEDULE].contains(&source)
            && seen.branches.len() <= MOST_BRANCHES
            && !seen.branches.contains("")
        {
            lines += &line("branches", &seen.branches);
            lines.extend(
                seen.tags
                    .first()
                    .map(|start| format!("tags = \"{start}*\"\n")),
            );
        }
        if place.fork {
            comments.push("Trusts forks: these jobs ran code from another repository.");
            lines += &format!(
                "allow_forks = true\npull_request = {}\n",
                place.fork_is_pull_request
            );
        }
        if place.queue.is_none() {
            comments.push(
                "The queue was unknown, so this holds on every queue. Pass --queue to the gate.",
            );
        }
        comments
            .iter()
            .map(|comment| format!("# {comment}\n"))
            .collect::<String>()
            + "[[allow]]\n"
            + &lines
    }

    /// Names a team only if all who were seen in it are among these people, and the rest by email.
    fn who(&self, people: &BTreeSet<usize>, prefix: &str) -> String {
        let (mut teams, mut users, mut left) = (Names::new(), Names::new(), people.clone());
        let fitting: Vec<_> = self
            .members
            .iter()
            .filter(|(team, members)| *team != DEFAULT_TEAM && members.is_subset(people))
            .collect();
        let gain =
            |members: &BTreeSet<usize>, left: &BTreeSet<usize>| members.intersection(left).count();
        while let Some((team, members)) = fitting
            .iter()
            .rev()
            .max_by_key(|team| gain(team.1, &left))
            .filter(|team| gain(team.1, &left) > 0)
        {
            teams.insert((*team).clone());
            left = &left - members;
        }
        for (person, _) in self.people.iter().filter(|(_, place)| left.contains(place)) {
            if person.email.is_empty() {
                teams.extend(
                    person
                        .teams
                        .iter()
                        .min_by_key(|&team| self.members.get(team).map(BTreeSet::len))
                        .cloned(),
                );
            } else {
                users.insert(person.email.clone());
            }
        }
        line(&format!("{prefix}teams"), &teams) + &line(&format!("{prefix}users"), &users)
    }
}

fn line(key: &str, values: &Names) -> String {
    let patterns: Vec<_> = values.iter().map(|value| pattern(value)).collect();
    match patterns.as_slice() {
        [] => String::new(),
        [one] => format!("{key} = {one}\n"),
        few if few.concat().len() < 80 => format!("{key} = [{}]\n", few.join(", ")),
        many => format!("{key} = [\n    {},\n]\n", many.join(",\n    ")),
    }
}

/// A TOML string with a pattern for this value. A job's `*` or `@group` must not become the policy's.
fn pattern(value: &str) -> String {
    const LONGEST: usize = 500;
    let mut glob = String::new();
    for (place, byte) in value.bytes().enumerate().take(LONGEST) {
        match char::from(byte) {
            c @ ('*' | '?' | '[' | ']' | '{' | '}' | ',' | '\\' | '!') => glob.extend(['\\', c]),
            '@' if place == 0 => glob += "\\@",
            c if c.is_ascii_graphic() && c != ':' => glob.push(c),
            _ => glob.push('?'),
        }
    }
    glob.extend((value.len() > LONGEST).then_some('*'));
    serde_json::Value::from(glob).to_string()
}
