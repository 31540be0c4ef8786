//! Writes a parcel as WAVE text, straight from its bytes. Handles are written `handle(N)`,
//! `stream(N)` and `future(N)`.

use std::fmt::{self, Write};

use wasm_wave::lex::Keyword;

use super::escapes::is_escaped;
use crate::cursor::{Cursor, sign_extend};
use crate::types::{Abi, Kind, Signature, Type};
use crate::{Malformed, Parcel};

/// One byte of a parcel can stand for a very long name, so even the whole text has a bound.
const MAX_TEXT: usize = 256 << 20;
const MAX_PREVIEW: usize = 120;

/// A result in full, or `()` if there is none. `name_handle` gives each handle's number.
pub fn display_wave<H>(
    result: Option<&Type>,
    parcel: &Parcel<H>,
    name_handle: &mut dyn FnMut(&H) -> u32,
) -> String {
    let mut numbers = parcel.handles.iter().map(name_handle);
    print(&parcel.data, &mut numbers, MAX_TEXT, |printer| {
        printer.result(result)
    })
}

/// The start of a call's arguments, such as `(1, "a")`, for a trace. The target is left out, and
/// other handles are numbered by their index in the parcel.
pub fn preview_arguments<H>(signature: &Signature, parcel: &Parcel<H>) -> String {
    let skipped = signature.takes_binder_first();
    print(
        &parcel.data,
        &mut (u32::from(skipped)..),
        MAX_PREVIEW,
        |printer| {
            printer.each(
                "(",
                signature.param_types().skip(skipped.into()),
                ")",
                Printer::value,
            )
        },
    )
}

/// The start of a call's result, for a trace.
pub fn preview_result<H>(signature: &Signature, parcel: &Parcel<H>) -> String {
    print(&parcel.data, &mut (0..), MAX_PREVIEW, |printer| {
        printer.result(signature.result.as_ref())
    })
}

fn print<'a>(
    data: &'a [u8],
    handles: &'a mut dyn Iterator<Item = u32>,
    limit: usize,
    write: impl FnOnce(&mut Printer<'a>) -> fmt::Result,
) -> String {
    let mut printer = Printer {
        data: Cursor(data),
        handles,
        text: String::new(),
        limit,
    };
    if write(&mut printer).is_err() {
        printer.text.push_str("...");
    }
    printer.text
}

/// Stops with an error when the text is full, or when the parcel is not of its types.
struct Printer<'a> {
    data: Cursor<'a>,
    handles: &'a mut dyn Iterator<Item = u32>,
    text: String,
    limit: usize,
}

impl Write for Printer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.text.len() + text.len() > self.limit {
            return Err(fmt::Error);
        }
        self.text.push_str(text);
        Ok(())
    }
}

impl From<Malformed> for fmt::Error {
    fn from(_: Malformed) -> Self {
        Self
    }
}

impl Printer<'_> {
    fn result(&mut self, ty: Option<&Type>) -> fmt::Result {
        match ty {
            Some(ty) => self.value(ty),
            None => self.write_str("()"),
        }
    }

    fn value(&mut self, ty: &Type) -> fmt::Result {
        let (data, size) = (&mut self.data, ty.layout().size);
        match ty.kind() {
            Kind::Bool => {
                let value = data.number(1)? != 0;
                self.show(value)
            }
            Kind::S8 | Kind::S16 | Kind::S32 | Kind::S64 => {
                let value = sign_extend(data.number(size)?, size);
                self.show(value)
            }
            Kind::U8 | Kind::U16 | Kind::U32 | Kind::U64 => {
                let value = data.number(size)?;
                self.show(value)
            }
            Kind::F32 => match f32::from_bits(data.number(4)? as u32) {
                value if value.is_nan() => self.write_str("nan"),
                value => self.show(value),
            },
            Kind::F64 => match f64::from_bits(data.number(8)?) {
                value if value.is_nan() => self.write_str("nan"),
                value => self.show(value),
            },
            Kind::Char => {
                let char = data.char()?;
                self.quoted('\'', [char])
            }
            Kind::String => {
                let text = data.text()?;
                self.quoted('"', text.chars())
            }
            Kind::List(item) | Kind::Map(item) => {
                let count = data.length()?;
                self.each("[", std::iter::repeat_n(item, count), "]", Self::value)
            }
            Kind::FixedList(item, length) => {
                let items = std::iter::repeat_n(item, *length as usize);
                self.each("[", items, "]", Self::value)
            }
            Kind::Tuple(types) => self.each("(", types, ")", Self::value),
            Kind::Record(fields) => self.each("{", fields, "}", |printer, (name, ty)| {
                write!(printer, "{name}: ")?;
                printer.value(ty)
            }),
            Kind::Flags(names) => {
                let set = data.flags(ty, names)?;
                self.each("{", set, "}", Self::write_str)
            }
            Kind::Variant(_) | Kind::Enum(_) | Kind::Option(_) | Kind::Result { .. } => {
                self.case(ty)
            }
            Kind::Own(_) | Kind::Borrow(_) => {
                let number = self.handles.next().ok_or(fmt::Error)?;
                write!(self, "handle({number})")
            }
            kind @ (Kind::Stream(_) | Kind::Future(_)) => {
                let number = self.handles.next().ok_or(fmt::Error)?;
                write!(self, "{}({number})", kind.keyword())
            }
        }
    }

    fn case(&mut self, ty: &Type) -> fmt::Result {
        let (name, payload) = self.data.case(ty)?;
        if matches!(ty.kind(), Kind::Variant(_) | Kind::Enum(_)) && Keyword::decode(name).is_some()
        {
            self.write_str("%")?;
        }
        self.write_str(name)?;
        payload.map_or(Ok(()), |payload| {
            self.each("(", [payload], ")", Self::value)
        })
    }

    fn show(&mut self, value: impl fmt::Display) -> fmt::Result {
        write!(self, "{value}")
    }

    /// Escapes whatever a terminal would act on.
    fn quoted(&mut self, quote: char, chars: impl IntoIterator<Item = char>) -> fmt::Result {
        self.write_char(quote)?;
        for char in chars {
            if char == '\\' || char == quote || is_escaped(char) {
                let mut escape = char.escape_default();
                escape.try_for_each(|char| self.write_char(char))?;
            } else {
                self.write_char(char)?;
            }
        }
        self.write_char(quote)
    }

    fn each<T>(
        &mut self,
        open: &str,
        parts: impl IntoIterator<Item = T>,
        close: &str,
        mut write: impl FnMut(&mut Self, T) -> fmt::Result,
    ) -> fmt::Result {
        self.write_str(open)?;
        for (index, part) in parts.into_iter().enumerate() {
            if index > 0 {
                self.write_str(", ")?;
            }
            write(self, part)?;
        }
        self.write_str(close)
    }
}
