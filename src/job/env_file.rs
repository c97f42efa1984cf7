//! The agent's `NAME="value"` file. Values are quoted as by Go's `%q`, which leaves `$` and
//! backticks alone: this is parsed, never given to a shell.

use std::str::Chars;

use anyhow::{Context, Result, bail, ensure};

use super::Variables;

/// The file exactly as the agent writes it.
pub fn parse(text: &str) -> Result<Variables> {
    each_line(text, |line| match line.split_once('=') {
        Some((name, value)) => {
            ensure!(name == name.trim(), "there is a space around the name");
            Ok(Some((name.to_owned(), unquote(value.trim_end())?)))
        }
        None => bare_name(line),
    })
}

/// The same, or plain `NAME=value` lines as a person pastes them.
pub fn parse_pasted(text: &str) -> Result<Variables> {
    let mut after_plain_value = false;
    each_line(text, |line| match line.trim().split_once('=') {
        _ if !after_plain_value && line.starts_with('#') => Ok(None),
        Some((name, value)) => {
            let value = value.trim_start();
            after_plain_value = !value.starts_with('"');
            let value = if after_plain_value { value.to_owned() } else { unquote(value)? };
            let name = name.strip_prefix("export ").unwrap_or(name);
            Ok(Some((name.trim().to_owned(), value)))
        }
        // This could be the value's second line, and dropping that would change the job.
        None if after_plain_value && !line.starts_with("BUILDKITE_") => {
            bail!("it is not NAME=value; write a value of several lines as \"first\\nsecond\"")
        }
        None => bare_name(line.trim()),
    })
}

type Pair = Option<(String, String)>;

fn each_line(text: &str, mut pair: impl FnMut(&str) -> Result<Pair>) -> Result<Variables> {
    let mut pairs = Vec::new();
    for (line, number) in text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty()) {
        ensure!(!line.trim_end().contains('\r'), "line {number} holds a lone carriage return; end lines with LF");
        pairs.extend(pair(line).with_context(|| format!("line {number} is malformed"))?);
    }
    Variables::new(pairs)
}

/// A name with no `=` is one of the agent's own settings, not a variable of the job.
fn bare_name(line: &str) -> Result<Pair> {
    ensure!(line.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'), "it is not NAME=\"value\"");
    Ok(None)
}

fn unquote(value: &str) -> Result<String> {
    let mut chars = value.strip_prefix('"').context("the value is not in double quotes")?.chars();
    let mut bytes = Vec::with_capacity(value.len());
    loop {
        match chars.next().context("the value has no closing quote")? {
            '"' => break,
            '\\' => unescape(&mut chars, &mut bytes).context("the value has an invalid `\\` escape")?,
            c => bytes.extend(c.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    ensure!(chars.next().is_none(), "there is text after the value's closing quote");
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn unescape(chars: &mut Chars, bytes: &mut Vec<u8>) -> Option<()> {
    let c = match chars.next()? {
        'a' => '\x07',
        'b' => '\x08',
        'f' => '\x0c',
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'v' => '\x0b',
        c @ ('\\' | '"') => c,
        'u' => char::from_u32(hex(chars, 4)?)?,
        'U' => char::from_u32(hex(chars, 8)?)?,
        'x' => {
            bytes.push(u8::try_from(hex(chars, 2)?).ok()?);
            return Some(());
        }
        _ => return None,
    };
    bytes.extend(c.encode_utf8(&mut [0; 4]).as_bytes());
    Some(())
}

fn hex(chars: &mut Chars, digits: usize) -> Option<u32> {
    (0..digits).try_fold(0, |number, _| Some(number * 16 + chars.next()?.to_digit(16)?))
}
