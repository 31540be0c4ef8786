//! Turns a call in WAVE text into a parcel. WAVE has no handles, so they are written `handle(N)`.

use wasm_wave::ast::{Node, NodeType};
use wasm_wave::parser::{ParserError, ParserErrorKind};
use wasm_wave::untyped::UntypedFuncCall;

use super::ValueError;
use super::encode::{Done, Slot, put_target};
use super::encode_parts::{check_length, put_absent};
use super::error::{PathSegment, quote};
use super::scalar::put_integer;
use super::wave_outline::{long_string, outline};
use crate::Parcel;
use crate::types::{Abi, Kind, Signature, Type};

/// Splits `add(1, 1)` into `add` and `(1, 1)`. A bare name is a call with no arguments.
pub fn parse_call(text: &str) -> Result<(&str, &str), ValueError> {
    let (name, arguments) = text.split_at(text.find('(').unwrap_or(text.len()));
    let arguments = if arguments.is_empty() {
        "()"
    } else {
        arguments
    };
    let name = name.trim().trim_start_matches('%');
    if name.is_empty() || !name.chars().all(|char| char.is_ascii_graphic()) {
        return Err(ValueError::new(format_args!(
            "expected a call such as `add(1, 1)`, found {}",
            quote(text)
        )));
    }
    Ok((name, arguments))
}

/// Makes a call's arguments from the text that [`parse_call`] split off.
///
/// `target` fills the first parameter, and `handles` gives what `handle(N)` stands for. `streams`
/// makes a stream or a future of a type from its items.
pub fn encode_wave<H>(
    signature: &Signature,
    target: Option<H>,
    arguments: &str,
    handles: &mut dyn FnMut(u32) -> Option<H>,
    streams: &mut dyn FnMut(&Type, Vec<Parcel<H>>) -> H,
) -> Result<Parcel<H>, ValueError> {
    // WAVE allows empty parentheses only in a call, so add a dummy function name.
    let source = &format!("f{arguments}");
    let outline = outline(source)?;
    let call = UntypedFuncCall::parse(&outline).map_err(|error| syntax(&error, source))?;
    let mut encoder = WaveEncoder {
        out: Parcel::default(),
        source,
        handles,
        streams,
    };
    let params = put_target(&mut encoder.out, signature, target)?;
    let mut nodes = call
        .params_node()
        .and_then(|tuple| tuple.as_tuple().ok())
        .into_iter()
        .flatten();
    for (name, ty) in params {
        encoder.member(ty, nodes.next(), PathSegment::Parameter(name))?;
    }
    match nodes.next() {
        Some(_) => Err(Slot::Arguments(params).mismatch("more values than that")),
        None => Ok(encoder.out),
    }
}

fn syntax(error: &ParserError, source: &str) -> ValueError {
    // The name that was put before the arguments is not the user's.
    let location = match source.get(error.span().start.max(1)..) {
        None | Some("") => "the end".to_owned(),
        Some(rest) => quote(rest),
    };
    ValueError::new(format_args!(
        "the arguments are not valid WAVE: {}, at {location}",
        error.kind()
    ))
}

struct WaveEncoder<'a, H> {
    out: Parcel<H>,
    source: &'a str,
    handles: &'a mut dyn FnMut(u32) -> Option<H>,
    streams: &'a mut dyn FnMut(&Type, Vec<Parcel<H>>) -> H,
}

impl<H> WaveEncoder<'_, H> {
    /// A parameter or a field, which may be left out if it is an option.
    fn member(&mut self, ty: &Type, node: Option<&Node>, segment: PathSegment<'_>) -> Done {
        match node {
            Some(node) => self.value(ty, node).map_err(|error| error.at(segment)),
            None => put_absent(&mut self.out, ty, segment),
        }
    }

    fn value(&mut self, ty: &Type, node: &Node) -> Done {
        let source = self.source;
        let mismatch = || ValueError::expected(Some(ty), quote(&source[node.span()]));
        let misread = |error: ParserError| match error.kind() {
            ParserErrorKind::InvalidType | ParserErrorKind::InvalidValue => mismatch(),
            _ => syntax(&error, source),
        };
        let data = &mut self.out.data;
        match ty.kind() {
            Kind::Bool => data.put(&[node.as_bool().map_err(misread)?.into()]),
            Kind::S8
            | Kind::U8
            | Kind::S16
            | Kind::U16
            | Kind::S32
            | Kind::U32
            | Kind::S64
            | Kind::U64 => {
                put_integer(data, ty, node.as_number(source).map_err(misread)?)
                    .then_some(())
                    .ok_or_else(mismatch)?;
            }
            Kind::F32 => data.put(
                &node
                    .as_number::<f32>(source)
                    .map_err(misread)?
                    .to_le_bytes(),
            ),
            Kind::F64 => data.put(
                &node
                    .as_number::<f64>(source)
                    .map_err(misread)?
                    .to_le_bytes(),
            ),
            Kind::Char => data.put_number(node.as_char(source).map_err(misread)?.into(), 4),
            Kind::String => {
                let text = long_string(&source[node.span()])
                    .unwrap_or_else(|| node.as_str(source).map_err(misread))?;
                data.put_counted(text.as_bytes());
            }
            Kind::Map(_) if node.ty() != NodeType::List => {
                return Err(ValueError::new(format_args!(
                    "{}; write a map as a list of pairs, `[(key, value)]`",
                    mismatch()
                )));
            }
            Kind::List(item) | Kind::Map(item) => {
                let nodes = node.as_list().map_err(misread)?;
                data.put_length(nodes.len());
                self.items(std::iter::repeat(item), nodes)?;
            }
            Kind::FixedList(item, _) => {
                let nodes = node.as_list().map_err(misread)?;
                check_length(ty, nodes.len())?;
                self.items(std::iter::repeat(item), nodes)?;
            }
            Kind::Tuple(types) => {
                let nodes = node
                    .as_tuple()
                    .ok()
                    .filter(|nodes| nodes.len() == types.len());
                self.items(types.iter(), nodes.ok_or_else(mismatch)?)?;
            }
            Kind::Record(fields) => self.record(
                ty,
                fields,
                node.as_record(source).map_err(misread)?.collect(),
            )?,
            Kind::Flags(names) => {
                let mut set = 0;
                for name in node.as_flags(source).map_err(misread)? {
                    let flag = names
                        .iter()
                        .position(|flag| flag == name.trim_start_matches('%'));
                    set |= 1 << flag.ok_or_else(|| ValueError::expected(Some(ty), quote(name)))?;
                }
                data.put_number(set, ty.layout().size);
            }
            Kind::Variant(_) | Kind::Enum(_) | Kind::Option(_) | Kind::Result { .. } => {
                let (name, payload) = self.written_case(ty, node).map_err(misread)?;
                let mut cases = ty.named_cases().enumerate();
                let (tag, (name, payload_type)) = cases
                    .find(|(_, (case, _))| *case == name)
                    .ok_or_else(mismatch)?;
                self.out.data.put_number(tag as u64, ty.kind().tag_size());
                match (payload_type, payload) {
                    (Some(ty), Some(node)) => {
                        self.member(ty, Some(node), PathSegment::Case(name))?
                    }
                    (None, None) => {}
                    _ => return Err(mismatch()),
                }
            }
            Kind::Own(_) | Kind::Borrow(_) => self.handle(ty, node)?,
            Kind::Stream(_) if node.ty() != NodeType::List => {
                return Err(ValueError::new(format_args!(
                    "{}; write a stream as the list of its items",
                    mismatch()
                )));
            }
            Kind::Stream(_) => self.stream(ty, node.as_list().map_err(misread)?)?,
            Kind::Future(_) => self.stream(ty, [node])?,
        }
        Ok(())
    }

    /// WAVE has no empty value, so anything will do for an item that carries none.
    fn stream<'n>(&mut self, ty: &Type, nodes: impl IntoIterator<Item = &'n Node>) -> Done {
        let (outer, mut items) = (std::mem::take(&mut self.out), Vec::new());
        for (index, node) in nodes.into_iter().enumerate() {
            if let Some(item) = ty.payload() {
                self.member(item, Some(node), PathSegment::Item(index))?;
            }
            items.push(std::mem::take(&mut self.out));
        }
        self.out = outer;
        self.out.handles.push((self.streams)(ty, items));
        Ok(())
    }

    fn items<'t>(
        &mut self,
        types: impl Iterator<Item = &'t Type>,
        nodes: impl Iterator<Item = &'t Node>,
    ) -> Done {
        types
            .zip(nodes)
            .enumerate()
            .try_for_each(|(index, (ty, node))| {
                self.member(ty, Some(node), PathSegment::Item(index))
            })
    }

    fn record(&mut self, ty: &Type, fields: &[(String, Type)], given: Vec<(&str, &Node)>) -> Done {
        if let Some((unknown, _)) = given
            .iter()
            .find(|(name, _)| fields.iter().all(|(field, _)| field != name))
        {
            return Err(ValueError::expected(
                Some(ty),
                format_args!("the field {}", quote(unknown)),
            ));
        }
        fields.iter().try_for_each(|(field, ty)| {
            let node = given
                .iter()
                .find(|(name, _)| name == field)
                .map(|(_, node)| *node);
            self.member(ty, node, PathSegment::Field(field))
        })
    }

    /// WAVE lets a bare value stand for `some` or `ok` of it.
    fn written_case<'n>(
        &self,
        ty: &Type,
        node: &'n Node,
    ) -> Result<(&'n str, Option<&'n Node>), ParserError>
    where
        Self: 'n,
    {
        Ok(match (ty.kind(), node.ty()) {
            (Kind::Option(_), NodeType::OptionNone) => ("none", None),
            (Kind::Option(_), NodeType::OptionSome) => ("some", node.as_option()?),
            (Kind::Option(_), _) => ("some", Some(node)),
            (Kind::Result { .. }, _) => match node.as_result() {
                Ok(Ok(payload)) => ("ok", payload),
                Ok(Err(payload)) => ("err", payload),
                Err(_) => ("ok", Some(node)),
            },
            _ => node.as_variant(self.source)?,
        })
    }

    fn handle(&mut self, ty: &Type, node: &Node) -> Done {
        let written = || quote(&self.source[node.span()]);
        let number = match node.as_variant(self.source) {
            Ok(("handle", Some(number))) => number.as_number(self.source).ok(),
            _ => None,
        };
        let number = number.ok_or_else(|| {
            ValueError::new(format_args!(
                "expected a `{ty}`, written as `handle(N)`, found {}",
                written()
            ))
        })?;
        let handle = (self.handles)(number);
        self.out.handles.push(handle.ok_or_else(|| {
            ValueError::new(format_args!("no earlier result gave `handle({number})`"))
        })?);
        Ok(())
    }
}
