//! Types and signatures in WIT syntax, cut short where they are long.

use std::fmt::{self, Write};

use super::{Kind, Signature, Type};

const MAX_LENGTH: usize = 240;

/// Fails once it is full, which ends the walk of a huge type.
struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let fits = text.floor_char_boundary(MAX_LENGTH - self.0.len());
        self.0.push_str(&text[..fits]);
        if fits == text.len() {
            Ok(())
        } else {
            Err(fmt::Error)
        }
    }
}

fn bounded(
    f: &mut fmt::Formatter<'_>,
    write: impl FnOnce(&mut Bounded) -> fmt::Result,
) -> fmt::Result {
    let mut out = Bounded(String::new());
    if write(&mut out).is_err() {
        out.0.push_str("...");
    }
    f.pad(&out.0)
}

fn write_type(out: &mut Bounded, ty: &Type) -> fmt::Result {
    let kind = ty.kind();
    if let Kind::Own(resource) = kind {
        return write!(out, "{}", resource.name.escape_debug());
    }
    out.write_str(kind.keyword())?;
    // A map's key and value are written as its entry's are.
    let kind = match kind {
        Kind::Map(entry) => entry.kind(),
        _ => kind,
    };
    let (open, close) = match kind {
        Kind::Borrow(resource) => return write!(out, "<{}>", resource.name.escape_debug()),
        Kind::Record(_) | Kind::Variant(_) | Kind::Enum(_) | Kind::Flags(_) => (" { ", " }"),
        Kind::Result {
            ok: None,
            err: Some(_),
        } => ("<_, ", ">"),
        _ if kind.parts().next().is_some() => ("<", ">"),
        _ => return Ok(()),
    };
    let mut separator = open;
    for member in kind.members() {
        if matches!((kind, member), (Kind::Result { .. }, (_, None))) {
            continue;
        }
        out.write_str(std::mem::replace(&mut separator, ", "))?;
        match (kind, member) {
            (Kind::Record(_), (Some(name), Some(part))) => {
                write!(out, "{name}: ")?;
                write_type(out, part)?;
            }
            (Kind::Variant(_), (Some(name), Some(part))) => {
                write!(out, "{name}(")?;
                write_type(out, part)?;
                out.write_str(")")?;
            }
            (_, (_, Some(part))) => write_type(out, part)?,
            (_, (name, None)) => out.write_str(name.unwrap_or_default())?,
        }
    }
    if let Some(length) = kind.fixed_length() {
        write!(out, ", {length}")?;
    }
    out.write_str(close)
}

/// Writes `remote-error` by its name, as its nine cases would crowd out the rest.
fn write_result(out: &mut Bounded, signature: &Signature, result: &Type) -> fmt::Result {
    match signature.remote_ok() {
        Some(None) => out.write_str("result<_, remote-error>"),
        Some(Some(ok)) => {
            out.write_str("result<")?;
            write_type(out, ok)?;
            out.write_str(", remote-error>")
        }
        None => write_type(out, result),
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        bounded(f, |out| write_type(out, self))
    }
}

impl fmt::Debug for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        bounded(f, |out| {
            out.write_str("func(")?;
            for (index, (name, ty)) in self.params.iter().enumerate() {
                write!(out, "{}{name}: ", if index == 0 { "" } else { ", " })?;
                write_type(out, ty)?;
            }
            out.write_str(")")?;
            let Some(result) = &self.result else {
                return Ok(());
            };
            out.write_str(" -> ")?;
            write_result(out, self, result)
        })
    }
}
