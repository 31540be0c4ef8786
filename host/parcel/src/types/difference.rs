//! Says where two signatures differ.

use super::{Kind, Signature, Type};

impl Signature {
    /// The first place where `other` differs, as in
    /// ``parameter `p`, field `x`: expected `u32`, found `s64` ``. `self` is what was expected.
    pub fn difference(&self, other: &Self) -> Option<String> {
        if self.params.len() != other.params.len() {
            return Some(format!(
                "the number of parameters: expected `{self}`, found `{other}`"
            ));
        }
        for ((name, expected), found) in self.params.iter().zip(other.param_types()) {
            if expected != found {
                return Some(locate(
                    format!("parameter `{name}`"),
                    Some(expected),
                    Some(found),
                ));
            }
        }
        (self.result != other.result).then(|| {
            locate(
                "the result".to_owned(),
                self.result.as_ref(),
                other.result.as_ref(),
            )
        })
    }
}

/// Follows two unequal types inwards for as long as their outer layers agree.
fn locate(path: String, expected: Option<&Type>, found: Option<&Type>) -> String {
    let (Some(ours), Some(theirs)) = (expected.map(Type::kind), found.map(Type::kind)) else {
        return mismatch(&path, expected, found);
    };
    if ours.keyword() != theirs.keyword() || ours.fixed_length() != theirs.fixed_length() {
        return mismatch(&path, expected, found);
    }
    if let (Kind::Map(ours), Kind::Map(theirs)) = (ours, theirs)
        && let (Some(ours), Some(theirs)) = (ours.as_pair(), theirs.as_pair())
    {
        let (step, half) = if ours[0] != theirs[0] {
            ("key", 0)
        } else {
            ("value", 1)
        };
        return locate(
            format!("{path}, each {step}"),
            Some(&ours[half]),
            Some(&theirs[half]),
        );
    }
    let noun = match ours {
        Kind::Record(_) | Kind::Tuple(_) => "field",
        Kind::Flags(_) => "flag",
        _ => "case",
    };
    let (mut our_members, mut their_members) = (ours.members(), theirs.members());
    for index in 0_usize.. {
        match (our_members.next(), their_members.next()) {
            (Some(our), Some(their)) if our == their => {}
            (Some((name, expected)), Some((their_name, found))) if name == their_name => {
                let step = match (ours, name) {
                    (Kind::List(_) | Kind::FixedList(..) | Kind::Stream(_), _) => {
                        "each item".to_owned()
                    }
                    (Kind::Future(_), _) => "its value".to_owned(),
                    (Kind::Option(_), _) => "case `some`".to_owned(),
                    (_, Some(name)) => format!("{noun} `{name}`"),
                    (_, None) => format!("{noun} {index}"),
                };
                return locate(format!("{path}, {step}"), expected, found);
            }
            // The types may be too long to show the member, so it is named as well.
            (Some((Some(name), _)), _) | (None, Some((Some(name), _))) => {
                return mismatch(&format!("{path}, at {noun} `{name}`"), expected, found);
            }
            _ => break,
        }
    }
    mismatch(&path, expected, found)
}

fn mismatch(path: &str, expected: Option<&Type>, found: Option<&Type>) -> String {
    let show = |ty: Option<&Type>| ty.map_or("nothing".to_owned(), |ty| format!("`{ty}`"));
    format!("{path}: expected {}, found {}", show(expected), show(found))
}
