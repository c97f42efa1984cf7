//! The narrowest readable policy that admits the jobs of an audit log.

use std::collections::{BTreeMap, BTreeSet};

use crate::audit::read::{Entry, Recorded};
use crate::job::{Person, source};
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
    fork: bool,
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
    sources: Names,
    /// With an empty one for jobs whose branch would not count.
    branches: Names,
    triggers: Names,
}

impl Draft {
    pub fn add(&mut self, entry: &Entry) {
        let Some(job) = &entry.job else { return };
        self.jobs += 1;
        self.denied += usize::from(entry.decision == Recorded::Deny);
        self.organizations.insert(job.organization.to_ascii_lowercase());
        let creator = Person {
            email: job.creator.email.to_ascii_lowercase(),
            teams: job.creator.teams.iter().map(|team| team.to_ascii_lowercase()).collect(),
        };
        let trust = match job.creator_is_verified() {
            _ if creator == Person::default() => Trust::NoCreator,
            true => Trust::Verified,
            false => Trust::Unverified,
        };
        let (next, teams) = (self.people.len(), creator.teams.clone());
        let person = *self.people.entry(creator).or_insert(next);
        for team in teams {
            self.members.entry(team).or_default().insert(person);
        }

        let queues = job
            .queues
            .iter()
            .map(|queue| Some(queue.to_ascii_lowercase()))
            .chain(job.queues.is_empty().then_some(None));
        for queue in queues {
            let seen = self
                .cells
                .entry(Place { trust, fork: job.fork, pipeline: job.pipeline.to_ascii_lowercase(), queue })
                .or_default();
            seen.people.insert(person);
            seen.sources.insert(job.source.clone());
            seen.triggers.insert(if job.source == source::TRIGGER {
                job.triggered_from.clone()
            } else {
                String::new()
            });
            if seen.branches.len() <= MOST_BRANCHES {
                seen.branches.insert(if job.tag.is_empty() && !job.is_redirected() {
                    job.branch.clone()
                } else {
                    String::new()
                });
            }
        }
    }

    pub fn policy(&self) -> String {
        // Rules merge only where that admits no pair of pipeline and queue that was not seen.
        let mut queues: BTreeMap<(String, &str), Names> = BTreeMap::new();
        for (place, seen) in &self.cells {
            queues.entry((self.terms(place, seen), &place.pipeline)).or_default().extend(place.queue.clone());
        }
        let mut pipelines: BTreeMap<(Names, String), Names> = BTreeMap::new();
        for ((terms, pipeline), queues) in queues {
            pipelines.entry((queues, terms)).or_default().insert(pipeline.to_owned());
        }

        let mut text = format!(
            "# Drafted from {}. It admits each of them, also the {} that a policy denied.\n\
            # Review every rule before you write \"enforce\".\nversion = 1\nmode = \"audit\"\n",
            count(self.jobs, "recorded job"),
            self.denied
        );
        if let [slug] = Vec::from_iter(&self.organizations).as_slice()
            && !slug.is_empty()
            && slug.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        {
            text += &format!("organization = \"{slug}\"\n");
        }
        text += &format!("\n[audit]\nfile = \"{AUDIT_LOG}\"\n");
        for ((queues, terms), pipelines) in pipelines {
            text += &format!("\n{terms}{}{}", line("pipelines", &pipelines), line("queues", &queues));
        }
        text
    }

    /// A rule's comments, header and lines, up to its pipelines and queues.
    fn terms(&self, place: &Place, seen: &Seen) -> String {
        let (mut comments, mut lines) = (Vec::new(), String::new());
        let sources_are_in = |words: &[&str]| seen.sources.iter().all(|word| words.contains(&word.as_str()));
        if place.trust == Trust::NoCreator {
            comments.push("These jobs had no verified creator, so this admits anyone who can start one.");
            lines += "anyone = true\n";
        } else {
            lines += &self.who(&seen.people);
        }
        if place.trust == Trust::Unverified {
            comments.push("Trusts an unverified creator: anyone who can push can name a commit's author.");
            lines += "allow_unverified = true\n";
        }
        if place.trust != Trust::Verified && sources_are_in(&source::ALL) {
            lines += &line("sources", &seen.sources);
        }
        if !seen.triggers.contains("") {
            lines += &line("triggered_from", &seen.triggers);
        }
        // From other sources, a branch is only a claim.
        if sources_are_in(&[source::WEBHOOK, source::SCHEDULE])
            && seen.branches.len() <= MOST_BRANCHES
            && !seen.branches.contains("")
        {
            lines += &line("branches", &seen.branches);
        }
        if place.fork {
            comments.push("Trusts forks: these jobs ran code from another repository.");
            lines += "allow_forks = true\n";
        }
        if place.queue.is_none() {
            comments.push("The queue was unknown, so this holds on every queue. Pass --queue to the gate.");
        }
        comments.iter().map(|comment| format!("# {comment}\n")).collect::<String>() + "[[allow]]\n" + &lines
    }

    /// Names a team only if all who were seen in it are among these people, and the rest by email.
    fn who(&self, people: &BTreeSet<usize>) -> String {
        let (mut teams, mut users, mut left) = (Names::new(), Names::new(), people.clone());
        let fitting: Vec<_> =
            self.members.iter().filter(|(team, members)| *team != DEFAULT_TEAM && members.is_subset(people)).collect();
        let gain = |members: &BTreeSet<usize>, left: &BTreeSet<usize>| members.intersection(left).count();
        while let Some((team, members)) =
            fitting.iter().rev().max_by_key(|team| gain(team.1, &left)).filter(|team| gain(team.1, &left) > 0)
        {
            teams.insert((*team).clone());
            left = &left - members;
        }
        for (person, _) in self.people.iter().filter(|(_, place)| left.contains(place)) {
            if person.email.is_empty() {
                teams
                    .extend(person.teams.iter().min_by_key(|&team| self.members.get(team).map(BTreeSet::len)).cloned());
            } else {
                users.insert(person.email.clone());
            }
        }
        line("teams", &teams) + &line("users", &users)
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
