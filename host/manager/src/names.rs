//! Which names are allowed.

use crate::ManagerError;
use crate::error::refuse;

/// Names go into paths, and most file systems stop at 255 bytes.
const LONGEST: usize = 200;

fn is_dotted(name: &str, allowed: fn(u8) -> bool) -> bool {
    let is_word = |word: &str| !word.is_empty() && word.bytes().all(allowed);
    name.len() <= LONGEST && name.split('.').all(is_word)
}

fn in_package_name(byte: u8) -> bool {
    matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-')
}

fn in_entry_name(byte: u8) -> bool {
    in_package_name(byte) || byte.is_ascii_uppercase()
}

/// Checks that `name` is dot-separated lower-case words, and not one of the host's.
pub fn check_package_name(name: &str) -> Result<(), ManagerError> {
    if !is_dotted(name, in_package_name) {
        refuse!(
            Invalid,
            "{name:?} is not a package name: use dot-separated words of a-z, 0-9, `_` and `-`, \
             such as \"com.example.calc\", and at most {LONGEST} characters"
        );
    }
    if name.starts_with("bindery.") {
        refuse!(
            Invalid,
            "{name:?} begins with `bindery.`, which is the host's: pick another name"
        );
    }
    Ok(())
}

/// Checks the name of a service or an activity.
pub fn check_entry_name(name: &str) -> Result<(), ManagerError> {
    if !is_dotted(name, in_entry_name) {
        refuse!(
            Invalid,
            "{name:?} cannot name a service or an activity: use dot-separated words of ASCII \
             letters, digits, `_` and `-`, and at most {LONGEST} characters"
        );
    }
    Ok(())
}

/// Checks a manifest's `process` key, and gives the full name that it stands for.
///
/// ```
/// # use bindery_manager::full_process_name;
/// assert_eq!(full_process_name("a.b", None).unwrap(), "a.b");
/// assert_eq!(full_process_name("a.b", Some(":remote")).unwrap(), "a.b:remote");
/// assert_eq!(full_process_name("a.b", Some("a.b.remote")).unwrap(), "a.b.remote");
/// assert!(full_process_name("a.b", Some("a.c.remote")).is_err());
/// ```
pub fn full_process_name(package: &str, process: Option<&str>) -> Result<String, ManagerError> {
    let process = process.unwrap_or(package);
    let suffix = if process.starts_with(':') {
        Some(process)
    } else {
        process.strip_prefix(package)
    };
    let is_suffix = |suffix: &&str| match suffix.strip_prefix([':', '.']) {
        Some(words) => is_dotted(words, in_entry_name),
        None => suffix.is_empty(),
    };
    match suffix.filter(is_suffix) {
        Some(suffix) => Ok(format!("{package}{suffix}")),
        None => refuse!(
            Invalid,
            "{process:?} cannot name a process of {package}: write \":NAME\" or \
             \"{package}.NAME\", where NAME has ASCII letters, digits, `_` and `-`"
        ),
    }
}

pub(crate) fn check_instance_name(name: &str) -> Result<(), ManagerError> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.';
    if name.len() > LONGEST {
        refuse!(
            Invalid,
            "an instance's name has at most {LONGEST} characters: pick a shorter one"
        );
    }
    if name.is_empty() || !name.bytes().all(allowed) {
        refuse!(
            Invalid,
            "{name:?} cannot name an instance: use ASCII letters, digits, `_` and `.`"
        );
    }
    Ok(())
}
