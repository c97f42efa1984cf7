//! The people of a log, and the shortest fair way to name some of them.

use std::collections::{BTreeMap, BTreeSet};

use buildkite_gate_core::evidence::Membership;
use buildkite_gate_core::job::Person;
use buildkite_gate_report::wording::DEFAULT_TEAM;

use super::{Names, is_nearly_all};

/// While more people than this lack a name, any team of theirs will do.
const MAX_USERS: usize = 5;
/// If more members of one team than this lack a name, the team names them, however large it is.
const MAX_USERS_OF_A_TEAM: usize = 2;
/// Fewer people than this say nothing about everyone.
const MIN_EVERYONE: usize = 4;

pub(crate) type PersonId = usize;

#[derive(Default)]
pub(crate) struct People {
    /// By [`PersonId`].
    known: Vec<Someone>,
    ids: BTreeMap<Someone, PersonId>,
    /// The people seen in each team.
    members: BTreeMap<String, BTreeSet<PersonId>>,
    secret_teams: Names,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Someone {
    email: String,
    teams: Names,
    secret_teams: Names,
    /// The directory does not list them.
    has_left: bool,
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Who {
    pub teams: Names,
    pub users: Names,
}

impl Who {
    pub(crate) fn len(&self) -> usize {
        self.teams.len() + self.users.len()
    }

    pub(crate) fn append(&mut self, other: &mut Self) {
        self.teams.append(&mut other.teams);
        self.users.append(&mut other.users);
    }
}

impl People {
    pub(crate) fn add(&mut self, person: &Person, membership: Option<&Membership>) -> PersonId {
        let lower = |teams: &[String]| teams.iter().map(|team| team.to_ascii_lowercase()).collect();
        let someone = Someone {
            email: person.email.to_ascii_lowercase(),
            teams: lower(&person.teams),
            secret_teams: membership
                .map(|membership| lower(&membership.secret_teams))
                .unwrap_or_default(),
            has_left: membership.is_some_and(|membership| !membership.member),
        };
        if let Some(&id) = self.ids.get(&someone) {
            return id;
        }
        let id = self.known.len();
        for team in someone.teams.union(&someone.secret_teams) {
            self.members.entry(team.clone()).or_default().insert(id);
        }
        self.secret_teams
            .extend(someone.secret_teams.iter().cloned());
        self.ids.insert(someone.clone(), id);
        self.known.push(someone);
        id
    }

    fn get(&self, id: PersonId) -> Option<&Someone> {
        self.known.get(id)
    }

    pub(crate) fn is_secret(&self, team: &str) -> bool {
        self.secret_teams.contains(team)
    }

    pub(crate) fn names_someone_who_has_left(&self, who: &Who) -> bool {
        self.known
            .iter()
            .any(|someone| someone.has_left && who.users.contains(&someone.email))
    }

    pub(crate) fn is_among(&self, id: PersonId, who: &Who) -> bool {
        self.get(id).is_some_and(|someone| {
            who.users.contains(&someone.email)
                || !who.teams.is_disjoint(&someone.teams)
                || !who.teams.is_disjoint(&someone.secret_teams)
        })
    }

    /// How many of the log's people `who` admits.
    pub(crate) fn admitted(&self, who: &Who) -> usize {
        (0..self.known.len())
            .filter(|&id| self.is_among(id, who))
            .count()
    }

    pub(crate) fn is_nearly_everyone(&self, who: &Who) -> bool {
        self.known.len() >= MIN_EVERYONE && is_nearly_all(self.admitted(who), self.known.len())
    }

    /// All the names of [`Self::name_each`].
    pub(crate) fn name(&self, people: &BTreeSet<PersonId>) -> Who {
        let mut all = Who::default();
        for mut who in self.name_each(people).into_values() {
            all.append(&mut who);
        }
        all
    }

    /// Gives each person one name: the team that explains them best, or else their email.
    pub(crate) fn name_each(&self, people: &BTreeSet<PersonId>) -> BTreeMap<PersonId, Who> {
        let team = |name: &String| Who {
            teams: [name.clone()].into(),
            users: Names::new(),
        };
        let mut names = BTreeMap::new();
        let mut left = people.clone();
        while let Some((name, members)) = self.best_team(people, &left) {
            names.extend(left.intersection(members).map(|&id| (id, team(name))));
            left = &left - members;
        }
        for (id, someone) in left.iter().filter_map(|&id| Some((id, self.get(id)?))) {
            let size = |name: &&String| self.members.get(*name).map(BTreeSet::len);
            let who = match someone.teams.iter().min_by_key(size) {
                Some(smallest) if someone.email.is_empty() => team(smallest),
                _ => Who {
                    teams: Names::new(),
                    users: [someone.email.clone()].into(),
                },
            };
            names.insert(id, who);
        }
        names
    }

    /// The team that names the most of those `left`, and the fewest others than `people`.
    fn best_team(
        &self,
        people: &BTreeSet<PersonId>,
        left: &BTreeSet<PersonId>,
    ) -> Option<(&String, &BTreeSet<PersonId>)> {
        let rank = |team: &String, members: &BTreeSet<PersonId>| {
            let gain = members.intersection(left).count();
            let active = members.intersection(people).count();
            let is_minority = 2 * members.len() <= self.known.len();
            let explains = 2 * active > members.len()
                || (gain > 1 && 5 * active >= members.len())
                || (gain == people.len() && is_minority)
                || gain > MAX_USERS_OF_A_TEAM
                || left.len() > MAX_USERS;
            // A team wins over the small teams within it, and by far over a large one around it.
            let percent_active = 100 * active / members.len().max(1);
            let score = gain * percent_active * percent_active;
            // A secret team would make the policy need a directory.
            (explains && gain > 0 && team != DEFAULT_TEAM)
                .then(|| (score, !self.secret_teams.contains(team)))
        };
        let ranked = self.members.iter().rev();
        let ranked = ranked.filter_map(|entry| Some((rank(entry.0, entry.1)?, entry)));
        ranked.max_by_key(|(rank, _)| *rank).map(|(_, entry)| entry)
    }
}
