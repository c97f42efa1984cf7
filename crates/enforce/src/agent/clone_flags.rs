//! The agent's flags for `git clone`.

/// The short flags of `git clone` that take a value, which ends a bundle such as `-vc KEY=VALUE`.
const SHORT_WITH_VALUE: [char; 5] = ['b', 'c', 'j', 'o', 'u'];

/// What the gate needs to know of them.
#[derive(Debug, Default, PartialEq)]
pub struct CloneFlags {
    /// Each `--config`. They can hold credentials.
    pub config: Vec<String>,
    /// The last `--branch`.
    pub branch: Option<String>,
    /// Whether the clone leaves its folder empty.
    pub no_checkout: bool,
}

impl CloneFlags {
    /// Reads the flags as git does.
    pub fn parse(text: &str) -> Self {
        let mut flags = Self::default();
        let mut words = shlex::split(text).into_iter().flatten();
        while let Some(word) = words.next() {
            if let Some(long) = word.strip_prefix("--") {
                match long.split_once('=') {
                    Some(("branch", value)) => flags.branch = Some(value.to_owned()),
                    Some(("config", value)) => flags.config.push(value.to_owned()),
                    None if long == "branch" => flags.branch = words.next(),
                    None if long == "config" => flags.config.extend(words.next()),
                    None if long == "checkout" => flags.no_checkout = false,
                    None if long == "no-checkout" => flags.no_checkout = true,
                    _ => {}
                }
            } else if let Some(bundle) = word.strip_prefix('-') {
                flags.read_short(bundle, &mut words);
            }
        }
        flags
    }

    fn read_short(&mut self, bundle: &str, words: &mut impl Iterator<Item = String>) {
        let mut letters = bundle.chars();
        while let Some(letter) = letters.next() {
            if letter == 'n' {
                self.no_checkout = true;
            }
            if SHORT_WITH_VALUE.contains(&letter) {
                let value = match letters.as_str() {
                    "" => words.next(),
                    rest => Some(rest.to_owned()),
                };
                match letter {
                    'b' => self.branch = value,
                    'c' => self.config.extend(value),
                    _ => {}
                }
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_of_a_flag_is_read() {
        let flags = CloneFlags::parse("-v -ca=1 -vc b=2 --config 'c=3 4' --config=d=5 -onew -b x");
        assert_eq!(flags.config, ["a=1", "b=2", "c=3 4", "d=5"]);
        assert_eq!(flags.branch.as_deref(), Some("x"));
        assert!(!flags.no_checkout);
        assert!(CloneFlags::parse("-vn").no_checkout);
        assert!(!CloneFlags::parse("--no-checkout --checkout").no_checkout);
        assert!(!CloneFlags::parse("--branch --no-checkout").no_checkout);
    }
}
