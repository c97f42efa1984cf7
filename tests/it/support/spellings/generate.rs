//! Spellings of an address: ordinary parts, odd parts, and odd text put in anywhere.

use std::collections::HashSet;

use fastrand::Rng;

use crate::support::random::pick;

const SCHEMES: &str = "|||https://|https://|http://|ssh://|git+ssh://|git://|file://|HTTPS://|ssh+git://|codecommit://\
    |zip+https://|//|https:|https:///|https::https://";
const USERS: &str = "||||||git@|u:p@|u:p%2Fq%40r@|other.invalid%2F@|.@|a@b@|other.invalid:22@|[other.invalid]@|-o@|@";
const HOSTS: &str = "github.com|github.com|github.com|gitlab.com|bitbucket.org|git.invalid|git.invalid|GitHub.com\
    |github.com.|ｇithub.com|github%2Ecom|github.com-web|ssh.github.com|ssh.github.com-web|[::1]|[0:0::01]|[::FFFF:7f00:1]|127.0.0.1|127.1|acme|x.git|.||.hidden";
const SEPARATORS: &str = "/|/|/|/|/|:|:|:/|:22/|:/22/|:443/|//";
const PATHS: &str = "acme/tools|acme/tools|Acme/Tools|acme/t%6Fols|acme/Web%20Shop|acme/größe|acme|~kim/tools|acme/team/tools";
const ENDS: &str = "|||.git|.git|/|.git/|.GIT|/.git|.git.git|/deploy|.git/deploy|.GIT/deploy|%2Egit/deploy|.git/a/b.git\
    |.git/deploy/|/.git/deploy|.git/a.git/b|/..git";
const VERSIONS: &str =
    "||#v5.1|#v5.1|#|#refs/tags/v5.1|#feature/x|#origin/feature/x|#v5%2E1|#v5#1|#-b";
const NOISE: &str = "%2F|%2f|%2E|%40|%23|%3F|%25|%00|%0A|%|@|:|::|/|//|/./|/../|.|..|\\|?|#|;|[|]| |\t|\n|*|'|+|~|-|é|／|。|.git";

/// An endless run of spellings, each one new.
pub fn spellings(mut rng: Rng, is_plugin: bool) -> impl Iterator<Item = String> {
    let mut seen = HashSet::new();
    std::iter::repeat_with(move || spelling(&mut rng, is_plugin))
        .filter(move |text| !text.is_empty() && seen.insert(text.clone()))
}

fn spelling(rng: &mut Rng, is_plugin: bool) -> String {
    let versions = if is_plugin { VERSIONS } else { "" };
    let parts = [SCHEMES, USERS, HOSTS, SEPARATORS, PATHS, ENDS, versions];
    let mut text: String = parts.iter().map(|choices| one_of(rng, choices)).collect();
    for _ in 0..pick(rng, &[0, 0, 1, 1, 2]) {
        let at = text.floor_char_boundary(rng.usize(..=text.len()));
        text.insert_str(at, one_of(rng, NOISE));
    }
    text
}

/// Every spelling, from a few parts, of a folder in the job's own checkout.
pub fn vendored() -> Vec<String> {
    let mut spellings = vec![String::new()];
    for choices in [
        "|./|././|.//|https://|file://",
        ".ci/x|ci/x|.ci/%78|.ci/x.git|.ci/../ci/x|.|",
        "|/|/.",
        "|#v1",
    ] {
        let with_each =
            |start: &String| Vec::from_iter(choices.split('|').map(|end| format!("{start}{end}")));
        spellings = spellings.iter().flat_map(with_each).collect();
    }
    spellings
}

fn one_of(rng: &mut Rng, choices: &'static str) -> &'static str {
    pick(rng, &choices.split('|').collect::<Vec<_>>())
}
