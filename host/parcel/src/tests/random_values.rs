//! Random values, each as a `Val` and as a parcel.

use fastrand::Rng;
use wasmtime::StoreContextMut;
use wasmtime::component::{Resource, Val};

use crate::types::{Kind, Signature, Type};
use crate::*;

/// Names `ty` in WIT, adding to `definitions` the types that need names.
pub fn wit(ty: &Type, definitions: &mut Vec<String>) -> String {
    let mut part = |ty: &Type| wit(ty, definitions);
    let members: Vec<String> = match ty.kind() {
        Kind::List(item) | Kind::Option(item) => {
            return format!("{}<{}>", ty.kind().keyword(), part(item));
        }
        Kind::FixedList(item, length) => return format!("list<{}, {length}>", part(item)),
        Kind::Map(entry) => {
            let [key, value] = entry.as_pair().unwrap();
            return format!("map<{key}, {}>", part(value));
        }
        Kind::Tuple(types) => {
            return format!(
                "tuple<{}>",
                types.iter().map(part).collect::<Vec<_>>().join(", ")
            );
        }
        Kind::Result { ok, err: Some(err) } => {
            return format!(
                "result<{}, {}>",
                ok.as_ref().map_or("_".to_owned(), &mut part),
                part(err)
            );
        }
        Kind::Result { ok: Some(ok), .. } => return format!("result<{}>", part(ok)),
        Kind::Record(fields) => fields
            .iter()
            .map(|(name, ty)| format!("{name}: {}", part(ty)))
            .collect(),
        Kind::Variant(_) | Kind::Enum(_) => (ty.named_cases())
            .map(|(name, ty)| ty.map_or(name.to_owned(), |ty| format!("{name}({})", part(ty))))
            .collect(),
        Kind::Flags(names) => names.clone(),
        _ => return ty.to_string(),
    };
    let name = format!("t{}", definitions.len());
    definitions.push(format!(
        "{} {name} {{ {} }}",
        ty.kind().keyword(),
        members.join(", ")
    ));
    name
}

fn random_char(rng: &mut Rng, alphabet: usize) -> char {
    rng.char('\0'..=['\x7f', '\u{ff}', '\u{ffff}', char::MAX][alphabet])
}

/// A handle is the case `handle(N)`, as in WAVE. `N` is its index in `handles`.
fn random_value(ty: &Type, rng: &mut Rng, handles: &mut Vec<GuestHandle>) -> Val {
    let alphabet = rng.usize(..4);
    let mut choices = rng.fork();
    let mut part = |ty: &Type| random_value(ty, &mut choices, handles);
    match ty.kind() {
        Kind::Bool => Val::Bool(rng.bool()),
        Kind::S8 => Val::S8(rng.i8(..)),
        Kind::U8 => Val::U8(rng.u8(..)),
        Kind::S16 => Val::S16(rng.i16(..)),
        Kind::U16 => Val::U16(rng.u16(..)),
        Kind::S32 => Val::S32(rng.i32(..)),
        Kind::U32 => Val::U32(rng.u32(..)),
        Kind::S64 => Val::S64(rng.i64(..)),
        Kind::U64 => Val::U64(rng.u64(..)),
        Kind::F32 => Val::Float32((rng.f32() - 0.5) * 1e9),
        Kind::F64 => Val::Float64((rng.f64() - 0.5) * 1e-9),
        Kind::Char => Val::Char(random_char(rng, alphabet)),
        Kind::String => Val::String(
            (0..rng.usize(..9))
                .map(|_| random_char(rng, alphabet))
                .collect(),
        ),
        Kind::List(item) => Val::List((0..rng.usize(..5)).map(|_| part(item)).collect()),
        Kind::FixedList(item, length) => {
            Val::FixedLengthList((0..*length).map(|_| part(item)).collect())
        }
        Kind::Map(entry) => {
            let [key, value] = entry.as_pair().unwrap();
            Val::Map(
                (0..rng.usize(..5))
                    .map(|_| (part(key), part(value)))
                    .collect(),
            )
        }
        Kind::Record(fields) => Val::Record(
            fields
                .iter()
                .map(|(name, ty)| (name.clone(), part(ty)))
                .collect(),
        ),
        Kind::Tuple(types) => Val::Tuple(types.iter().map(part).collect()),
        Kind::Flags(names) => Val::Flags(names.iter().filter(|_| rng.bool()).cloned().collect()),
        Kind::Own(_) | Kind::Borrow(_) => {
            let rep = handles.len() as u32;
            handles.push(GuestHandle::Binder {
                rep,
                own: matches!(ty.kind(), Kind::Own(_)),
            });
            handle_case(rep)
        }
        kind => {
            let (name, payload) = ty
                .named_case(rng.usize(..ty.named_cases().count()))
                .unwrap();
            let payload = payload.map(|ty| Box::new(part(ty)));
            match kind {
                Kind::Enum(_) => Val::Enum(name.to_owned()),
                Kind::Option(_) => Val::Option(payload),
                Kind::Result { .. } => Val::Result(if name == "ok" {
                    Ok(payload)
                } else {
                    Err(payload)
                }),
                _ => Val::Variant(name.to_owned(), payload),
            }
        }
    }
}

fn handle_case(rep: u32) -> Val {
    Val::Variant("handle".to_owned(), Some(Box::new(Val::U32(rep))))
}

fn parts(value: &mut Val) -> Vec<&mut Val> {
    match value {
        Val::List(parts) | Val::FixedLengthList(parts) | Val::Tuple(parts) => {
            parts.iter_mut().collect()
        }
        Val::Map(entries) => entries
            .iter_mut()
            .flat_map(|(key, value)| [key, value])
            .collect(),
        Val::Record(fields) => fields.iter_mut().map(|(_, part)| part).collect(),
        Val::Variant(_, Some(part))
        | Val::Option(Some(part))
        | Val::Result(Ok(Some(part)) | Err(Some(part))) => vec![part],
        _ => Vec::new(),
    }
}

/// Wasmtime cannot write a map, so each becomes a list of pairs first.
fn wave(value: &Val) -> String {
    fn replace_maps(value: &mut Val) {
        if let Val::Map(entries) = value {
            let pairs = entries
                .drain(..)
                .map(|entry| Val::Tuple(<[Val; 2]>::from(entry).into()));
            *value = Val::List(pairs.collect());
        }
        parts(value).into_iter().for_each(replace_maps);
    }
    let mut value = value.clone();
    replace_maps(&mut value);
    wasm_wave::to_string(&value).unwrap()
}

/// Swaps each `handle(N)` for a resource, and each resource for `handle(N)`.
pub fn swap_handles<T>(values: &[Val], mut store: StoreContextMut<'_, T>) -> Vec<Val> {
    fn swap<T>(value: &mut Val, store: &mut StoreContextMut<'_, T>) {
        match value {
            Val::Resource(any) => {
                *value = handle_case(any.try_into_resource::<BinderHandle>(store).unwrap().rep())
            }
            Val::Variant(name, Some(rep)) if let ("handle", Val::U32(rep)) = (&**name, &**rep) => {
                *value = Val::Resource(
                    Resource::<BinderHandle>::new_own(*rep)
                        .try_into_resource_any(store)
                        .unwrap(),
                );
            }
            _ => parts(value).into_iter().for_each(|part| swap(part, store)),
        }
    }
    let mut values = values.to_vec();
    values.iter_mut().for_each(|value| swap(value, &mut store));
    values
}

/// The same values in both forms.
#[derive(Clone)]
pub struct Message {
    pub values: Vec<Val>,
    pub parcel: Parcel<GuestHandle>,
}

impl Message {
    pub fn random<'t>(types: impl Iterator<Item = &'t Type> + Clone, rng: &mut Rng) -> Self {
        let mut handles = Vec::new();
        let values: Vec<_> = types
            .clone()
            .map(|ty| random_value(ty, rng, &mut handles))
            .collect();
        let texts: Vec<_> = values.iter().map(wave).collect();
        let taking =
            Signature::new(types.map(|ty| ("p".to_owned(), ty.clone())).collect(), None).unwrap();
        let text = format!("({})", texts.join(", "));
        let parcel = encode_wave(
            &taking,
            None,
            &text,
            &mut |rep| Some(handles[rep as usize].clone()),
            &mut |_, _| unreachable!(),
        )
        .unwrap();
        assert_eq!(parcel.handles[..], handles);
        Self { values, parcel }
    }
}
