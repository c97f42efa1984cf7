//! A repository or a plugin as one string, so that patterns for it become regular expressions.
//!
//! One address can have several names: with and without an alias in its host, with and without its
//! folder. The string holds them all, and marks the parts that some names leave out.
//!
//! ```text
//! repository   scheme "?" name                       ?github.com<-web>/acme/web
//! plugin       repository ["(.git)/" folder] end     ?github.com/acme/tools(.git)/deploy#v1
//! end          "#" version, or "%" if there is none
//! ```
//!
//! The scheme is empty if it is an ordinary one. The real marks are control characters.

use buildkite_gate_core::job::{Plugin, Repository};
use buildkite_gate_core::policy::pattern::Schemes;
use buildkite_gate_core::policy::{PluginPattern, Position, RepositoryPattern};
use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, ClassBytes, ClassBytesRange, Hir, HirKind, Repetition};

use super::pattern as glob;

/// These enclose the part of a host that the repository's alias lacks.
const OPEN: char = '\x01';
const CLOSE: char = '\x02';
/// This stands between a repository and the `/` before a folder.
const FOLDER: &str = "\x03.git\x04";
/// The bytes that are never part of a name.
const RESERVED: &[u8] = b"\x01\x02\x03\x04?#%";

const SCHEME: &str = r"[a-z][a-z0-9+.\-]*";
const LABEL: &str = r"[a-z0-9_][a-z0-9_\-]*";
const PATH_CHARACTER: &str = r"a-z0-9\-_~+=,&!'()*\u{80}-\u{10ffff}";

/// A regex for every repository that is known and named, and for a few strings more.
pub fn repository_domain() -> String {
    let path = format!("(?:/{})", segment());
    let domain = format!(r"{LABEL}(?:\.{LABEL})*");
    let host = format!(r"(?:{domain}|\[[0-9a-f:.]+\])");
    let with_alias = [
        format!(r"{domain}\.[a-z0-9_]+{OPEN}-[a-z0-9_\-]*{CLOSE}"),
        format!(r"{OPEN}(?:ssh|www)\.{CLOSE}github\.com"),
        format!(r"{OPEN}(?:altssh|www)\.{CLOSE}(?:gitlab\.com|bitbucket\.org)"),
    ];
    let forms = [
        format!(r"(?:{SCHEME})?\?{host}{path}*"),
        format!(r"\?(?:{}){path}*", with_alias.join("|")),
        format!(r"file\?{OPEN}{host}{CLOSE}{path}+"),
        format!(r"(?:file)?\?{path}+"),
        format!(r"\?\.(?:{})?{path}*", segment()),
    ];
    format!("(?:{})", forms.join("|"))
}

/// The same for plugins.
pub fn plugin_domain() -> String {
    let version = r"[A-Za-z0-9\-._/+@=,\u{80}-\u{10ffff}]+";
    format!(
        r"{}(?:\x03\.git\x04(?:/{})+)?(?:#{version}|%)",
        repository_domain(),
        segment()
    )
}

/// A regex for the strings of [`repository_domain`] that no address gives.
pub fn impossible_repositories() -> String {
    [
        r"(?:https?|ssh|git\+ssh|git)\?.*",
        r"file\?[^/\x01].*",
        r"\?(?:(?:ssh|www)\.github\.com|(?:altssh|www)\.(?:gitlab\.com|bitbucket\.org))(?:[/\x03#%].*)?",
        r"[^/]*/[^\x03#%]*\.git(?:[\x03#%].*)?",
    ]
    .join("|")
}

/// The same for plugins.
pub fn impossible_plugins() -> String {
    let two_level_host = r"[^?]*\?(?:\x01(?:[a-z]+\.\x02)?)?(?:github\.com|bitbucket\.org)(?:(?:\x01[^\x02]*)?\x02)?";
    let segment = r"/[^/\x03#%]+";
    let others = [
        r".*#(?:-.*|.*\.\..*|.*-g[0-9a-fA-F]{4,})".to_owned(),
        r"\?\..*\x03.*".to_owned(),
        r".*\x04[^#%]*\.git[#%].*".to_owned(),
        format!(r"{two_level_host}(?:{segment}|(?:{segment}){{3,}})?[\x03#%].*"),
    ];
    format!("{}|{}", impossible_repositories(), others.join("|"))
}

fn segment() -> String {
    format!("(?:[.{PATH_CHARACTER}][. {PATH_CHARACTER}]*)?[{PATH_CHARACTER}]")
}

pub fn to_repository(text: &str) -> Repository {
    let (scheme, marked) = text.split_once('?').unwrap_or(("", text));
    let alias = marked
        .split_once(OPEN)
        .and_then(|(before, rest)| Some(format!("{before}{}", rest.split_once(CLOSE)?.1)));
    Repository {
        name: marked.replace([OPEN, CLOSE], ""),
        scheme: (!scheme.is_empty()).then(|| scheme.to_owned()),
        alias,
    }
}

pub fn to_plugin(text: &str) -> Plugin {
    let (location, version) = text.split_once(['#', '%']).unwrap_or((text, ""));
    let (repository, folder) = location.split_once(FOLDER).unwrap_or((location, ""));
    Plugin::new(
        to_repository(repository),
        folder.trim_start_matches('/').to_owned(),
        version.to_owned(),
    )
}

/// The addresses that git reads as this repository, the most usual first.
pub fn repository_addresses(text: &str) -> Vec<String> {
    let wanted = to_repository(text);
    let mut addresses = spellings(&wanted, &wanted.name, &[".git", ""]);
    addresses.insert(
        2.min(addresses.len()),
        format!("git@{}.git", wanted.name.replacen('/', ":", 1)),
    );
    addresses.retain(|address| Repository::parse(address).as_ref() == Some(&wanted));
    addresses
}

/// A reference that the agent reads as this plugin, if there is one.
pub fn plugin_reference(text: &str) -> Option<String> {
    let wanted = to_plugin(text);
    let version = if wanted.version.is_empty() {
        String::new()
    } else {
        format!("#{}", wanted.version)
    };
    let ends = match wanted.folder.as_str() {
        "" => vec![version.clone(), format!(".git{version}")],
        folder => ["/FOLDER", ".git/FOLDER"]
            .map(|end| end.replace("FOLDER", folder) + &version)
            .into(),
    };
    // The agent splits at `.git` only in lower case, and picks its rule by the host in lower case.
    let name = &wanted.repository.name;
    let names = [
        name.clone(),
        name.replace(".git/", ".GIT/"),
        name.to_ascii_uppercase(),
    ];
    let mut references = Vec::from_iter(ends.iter().map(|end| format!("{name}{end}")));
    references.extend(
        names
            .iter()
            .flat_map(|name| spellings(&wanted.repository, name, &ends)),
    );
    references
        .into_iter()
        .find(|reference| Plugin::parse(reference).as_ref() == Some(&wanted))
}

fn spellings(repository: &Repository, name: &str, ends: &[impl AsRef<str>]) -> Vec<String> {
    let starts = match &repository.scheme {
        Some(scheme) => vec![format!("{scheme}://")],
        None => ["https://", "ssh://git@", ""].map(str::to_owned).into(),
    };
    starts
        .iter()
        .flat_map(|start| {
            ends.iter()
                .map(move |end| format!("{start}{name}{}", end.as_ref()))
        })
        .collect()
}

/// Readable strings that the pattern is likely to match, with `filler` for each wildcard.
pub fn samples(pattern: &RepositoryPattern, filler: &str) -> Vec<String> {
    let scheme = match &pattern.schemes {
        Schemes::Only(scheme) => scheme,
        Schemes::Ordinary | Schemes::All => "",
    };
    let sample = |name: String| format!("{scheme}?{}", name.to_ascii_lowercase());
    glob::samples(&pattern.name, filler)
        .into_iter()
        .map(sample)
        .collect()
}

/// The same for a plugin's pattern.
pub fn plugin_samples(pattern: &PluginPattern, filler: &str) -> Vec<String> {
    let version = pattern
        .version
        .as_ref()
        .and_then(|version| glob::samples(version, "1").pop());
    let version = version.unwrap_or("v1.0.0".into());
    let mut locations = samples(&pattern.location, filler);
    // What follows the name of a repository on GitHub is a folder.
    for location in locations.clone() {
        if let Some((slash, _)) = location.match_indices('/').nth(2) {
            let (repository, folder) = location.split_at(slash);
            locations.push(format!(
                "{}{FOLDER}{folder}",
                repository.trim_end_matches(".git")
            ));
        }
    }
    locations
        .iter()
        .map(|location| format!("{location}#{version}"))
        .collect()
}

/// A regex for the repositories that the pattern admits or refuses.
pub fn repository_regex(pattern: &RepositoryPattern, position: Position) -> Option<String> {
    location_regex(pattern, position, false)
}

/// A regex for the plugins that the pattern admits or refuses.
pub fn plugin_regex(pattern: &PluginPattern, position: Position) -> Option<String> {
    let location = location_regex(&pattern.location, position, pattern.is_shorthand)?;
    let any_folder = if position == Position::Refusing {
        r"(?-u:\x03[^#%]*)?"
    } else {
        ""
    };
    let end = match &pattern.version {
        Some(version) => format!("#{}", glob::regex(version)?),
        None => "(?s-u:#.*|%)".to_owned(),
    };
    Some(format!("{location}{any_folder}{end}"))
}

fn location_regex(
    pattern: &RepositoryPattern,
    position: Position,
    is_shorthand: bool,
) -> Option<String> {
    // Each mark may be passed over. So may all of `.git`, and when refusing, all of a host's alias.
    let gap = match position {
        Position::Granting => r"(?-u:[\x01-\x04]|\x03\.git\x04)*",
        Position::Refusing => r"(?-u:[\x01-\x04]|\x03\.git\x04|\x01[^\x02]*\x02)*",
    };
    let mut reserved = ClassBytes::new(
        RESERVED
            .iter()
            .map(|&byte| ClassBytesRange::new(byte, byte)),
    );
    if is_shorthand {
        reserved.push(ClassBytesRange::new(b'/', b'/'));
    }
    let name = with_gaps(
        &parse(&glob::regex(&pattern.name)?)?,
        &parse(gap)?,
        &reserved,
    );
    let scheme = match (&pattern.schemes, position) {
        (Schemes::All, _) | (_, Position::Refusing) => r"[^?]*\?".to_owned(),
        (Schemes::Ordinary, _) => r"\?".to_owned(),
        (Schemes::Only(scheme), _) => format!(r"{}\?", regex_syntax::escape(scheme)),
    };
    let also_local = position == Position::Granting && pattern.admits_local_paths();
    let scheme = if also_local {
        format!(r"(?:{scheme}|\?)")
    } else {
        scheme
    };
    let alias_at_the_end = match position {
        Position::Granting => r"\x02?",
        Position::Refusing => r"(?-u:\x02|\x01[^\x02]*\x02)?",
    };
    Some(format!("{scheme}(?:{name}){alias_at_the_end}"))
}

fn parse(regex: &str) -> Option<Hir> {
    ParserBuilder::new().utf8(false).build().parse(regex).ok()
}

/// The same expression with `gap` before each byte, and with no wildcard that matches `reserved`.
fn with_gaps(hir: &Hir, gap: &Hir, reserved: &ClassBytes) -> Hir {
    let each = |parts: &[Hir]| {
        parts
            .iter()
            .map(|part| with_gaps(part, gap, reserved))
            .collect()
    };
    match hir.kind() {
        HirKind::Literal(literal) => Hir::concat(
            literal
                .0
                .iter()
                .flat_map(|&byte| [gap.clone(), Hir::literal([byte])])
                .collect(),
        ),
        HirKind::Class(class) => {
            let bytes = match class {
                Class::Bytes(bytes) => Some(bytes.clone()),
                Class::Unicode(characters) => characters.to_byte_class(),
            };
            let class = bytes.map_or(class.clone(), |mut bytes| {
                bytes.difference(reserved);
                Class::Bytes(bytes)
            });
            Hir::concat(vec![gap.clone(), Hir::class(class)])
        }
        HirKind::Repetition(repetition) => Hir::repetition(Repetition {
            sub: Box::new(with_gaps(&repetition.sub, gap, reserved)),
            ..*repetition
        }),
        HirKind::Concat(parts) => Hir::concat(each(parts)),
        HirKind::Alternation(parts) => Hir::alternation(each(parts)),
        HirKind::Capture(capture) => with_gaps(&capture.sub, gap, reserved),
        HirKind::Empty | HirKind::Look(_) => hir.clone(),
    }
}
