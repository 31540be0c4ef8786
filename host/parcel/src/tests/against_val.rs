//! Parcels against wasmtime's `Val`, on random types and values.
//!
//! The guest passes its export's arguments to an import, and returns that import's result. With
//! `Val` on one side of it and parcels on the other, each value must come out as it went in.

use std::convert::Infallible;

use fastrand::Rng;
use wasmtime::component::{Component, Linker, Resource, Val};
use wasmtime::{AsContextMut, StoreContextMut};
use wit_parser::abi::AbiVariant;

use super::components::*;
use crate::fuzzing::random_types::RandomTypes;
use crate::types::{Abi, Kind, Layout, Signature, Type};
use crate::*;

const SIGNATURES: u64 = 200;
const CALLS: usize = 4;

fn random_signature(rng: &mut Rng) -> Signature {
    let count = [0, 1, 1, 2, 3, 4, 9][rng.usize(..7)];
    let mut types = RandomTypes {
        pick: |below| rng.usize(..below),
        allow_borrow: true,
    };
    let params = (0..count)
        .map(|index| (format!("p{index}"), types.ty(if count > 4 { 1 } else { 3 })))
        .collect();
    types.allow_borrow = false;
    Signature::new(params, types.payload(3)).unwrap()
}

/// Names `ty` in WIT, adding to `definitions` the types that need names.
fn wit(ty: &Type, definitions: &mut Vec<String>) -> String {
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

fn forwarder(signature: &Signature, encoding: StringEncoding) -> Component {
    let mut definitions = Vec::new();
    let params: Vec<_> = signature
        .params
        .iter()
        .map(|(name, ty)| format!("{name}: {}", wit(ty, &mut definitions)))
        .collect();
    let result = signature.result.as_ref().map_or(String::new(), |ty| {
        format!(" -> {}", wit(ty, &mut definitions))
    });
    let func = format!("func({}){result}", params.join(", "));
    let definitions = definitions.join("\n");
    let world = World::new(&format!(
        "{definitions} export f: {func}; import g: {func}; import next-borrow: func() -> u32;"
    ));
    let (export, import) = (
        world.core_type(AbiVariant::GuestExport),
        world.core_type(AbiVariant::GuestImport),
    );
    let arguments: String = (0..export.params.len())
        .map(|index| format!("local.get {index} "))
        .collect();
    let result_pointer = if import.retptr { "i32.const 8" } else { "" };
    let (export, import) = (core_text(&export), core_text(&import));
    let module = format!(
        r#"(import "$root" "g" (func $g {import}))
        (import "$root" "next-borrow" (func $next-borrow (result i32)))
        (import "test:parcel/ipc" "[resource-drop]binder" (func $drop (param i32)))
        (func (export "f") {export} (local $borrow i32)
            {arguments} {result_pointer} call $g {result_pointer}
            (loop $more (if (local.tee $borrow (call $next-borrow))
                (then (call $drop (local.get $borrow)) (br $more)))))"#
    );
    world.component(encoding, &module)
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
fn swap_handles<T>(values: &[Val], mut store: StoreContextMut<'_, T>) -> Vec<Val> {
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
struct Message {
    values: Vec<Val>,
    parcel: Parcel<GuestHandle>,
}

impl Message {
    fn random<'t>(types: impl Iterator<Item = &'t Type> + Clone, rng: &mut Rng) -> Self {
        let mut handles = Vec::new();
        let values: Vec<_> = types
            .clone()
            .map(|ty| random_value(ty, rng, &mut handles))
            .collect();
        let texts: Vec<_> = values.iter().map(wave).collect();
        let taking =
            Signature::new(types.map(|ty| ("p".to_owned(), ty.clone())).collect(), None).unwrap();
        let text = format!("({})", texts.join(", "));
        let parcel = encode_wave(&taking, None, &text, &mut |rep| {
            Some(handles[rep as usize].clone())
        })
        .unwrap();
        assert_eq!(parcel.handles[..], handles);
        Self { values, parcel }
    }
}

#[derive(Clone)]
struct Call {
    arguments: Message,
    result: Message,
    /// The indices of the borrows that the guest has yet to drop.
    borrows: Vec<u32>,
    import_ran: bool,
}

impl Call {
    fn random(signature: &Signature, rng: &mut Rng) -> Self {
        let arguments = Message::random(signature.param_types(), rng);
        let indexed = arguments.parcel.handles.iter().zip(1..);
        let borrows =
            indexed.filter(|(handle, _)| matches!(handle, GuestHandle::Binder { own: false, .. }));
        let borrows = borrows.map(|(_, index)| index).collect();
        Self {
            arguments,
            result: Message::random(signature.result.iter(), rng),
            borrows,
            import_ran: false,
        }
    }
}

fn borrow_linker() -> Linker<Call> {
    let mut linker = linker::<Call>();
    let next = |mut store: StoreContextMut<'_, Call>, ()| {
        Ok((store.data_mut().borrows.pop().unwrap_or(0),))
    };
    linker.root().func_wrap("next-borrow", next).unwrap();
    linker
}

fn val_calls_parcel_answers(component: &Component, signature: &Signature, call: &Call) {
    let mut linker = borrow_linker();
    define_import(&mut linker.root(), "g", signature, |mut store, lifted| {
        let call = store.data_mut();
        assert_eq!(lifted.unwrap(), call.arguments.parcel);
        call.import_ran = true;
        Box::new(std::future::ready(Ok(call.result.parcel.clone())))
    })
    .unwrap();
    let Running { mut store, f } = Running::new(&linker, component, call.clone());
    let arguments = swap_handles(&call.arguments.values, store.as_context_mut());
    let mut results = vec![Val::Bool(false); call.result.values.len()];
    block_on(f.call_async(&mut store, &arguments, &mut results)).unwrap();
    assert_eq!(
        swap_handles(&results, store.as_context_mut()),
        call.result.values,
        "{signature}"
    );
    assert!(store.data().import_ran);
}

fn parcel_calls_val_answers(component: &Component, call: &Call) {
    let mut linker = borrow_linker();
    let mut root = linker.root();
    root.func_new("g", |mut store, _, arguments, results| {
        let call = store.data().clone();
        assert_eq!(
            swap_handles(arguments, store.as_context_mut()),
            call.arguments.values
        );
        store.data_mut().import_ran = true;
        results.clone_from_slice(&swap_handles(&call.result.values, store));
        Ok(())
    })
    .unwrap();
    let mut guest = Running::new(&linker, component, call.clone());
    assert_eq!(
        guest.call(call.arguments.parcel.clone()).unwrap().unwrap(),
        call.result.parcel
    );
    assert!(guest.store.data().import_ran);
}

#[test]
fn parcels_agree_with_val() {
    let (mut in_memory, mut with_handles) = (0, 0);
    for seed in 0..SIGNATURES {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let signature = random_signature(&mut rng);
        let encoding = [
            StringEncoding::UTF8,
            StringEncoding::UTF16,
            StringEncoding::CompactUTF16,
        ][seed as usize % 3];
        let component = forwarder(&signature, encoding);
        assert_eq!(exported_signature(&component).difference(&signature), None);
        in_memory += usize::from(signature.params_layout().flat > Layout::MAX_FLAT);
        for _ in 0..CALLS {
            let call = Call::random(&signature, &mut rng);
            with_handles += usize::from(call.arguments.parcel.handles.len() > 1);
            val_calls_parcel_answers(&component, &signature, &call);
            parcel_calls_val_answers(&component, &call);
        }
    }
    assert!(
        in_memory >= 10 && with_handles >= 10,
        "{in_memory} in memory, {with_handles} with handles"
    );
}

/// Each case falls on one side of a limit on core values: 16 for parameters, and one for a result.
#[test]
fn fixed_lists_and_maps_flatten_as_they_do_with_val() {
    let cases = [
        ("func(a: list<u8, 16>) -> list<s8, 1>", 16),
        ("func(a: list<u8, 17>) -> list<s8, 2>", 17),
        ("func(a: list<string, 8>) -> list<string, 1>", 16),
        (
            "func(a: list<list<f32, 4>, 4>) -> list<list<f64, 1>, 1>",
            16,
        ),
        ("func(a: list<list<f32, 4>, 4>, b: bool)", 17),
        ("func(a: option<list<s16, 15>>) -> list<binder, 1>", 16),
        ("func(a: option<list<s16, 16>>) -> list<binder, 3>", 17),
        ("func(a: result<list<f32, 3>, list<u64, 2>>)", 4),
        ("func(a: list<borrow<binder>, 2>, b: list<binder, 2>)", 4),
        ("func(a: list<u8, 256>) -> list<tuple<u8, u64>, 300>", 256),
        (
            "func(a: list<map<u8, u64>, 8>) -> map<u32, list<f32, 3>>",
            16,
        ),
        (
            "func(a: map<string, borrow<binder>>) -> map<s64, binder>",
            2,
        ),
    ];
    let mut rng = Rng::with_seed(3);
    for (func, flat) in cases {
        let signature = signature("", func);
        assert_eq!(signature.to_string(), func);
        assert_eq!(signature.params_layout().flat, flat, "{func}");
        let component = forwarder(&signature, StringEncoding::UTF8);
        for _ in 0..CALLS {
            let call = Call::random(&signature, &mut rng);
            val_calls_parcel_answers(&component, &signature, &call);
            parcel_calls_val_answers(&component, &call);
        }
    }
}

/// JSON has one `null` for both `none` and `some(none)`, and an object sorts and merges its keys.
fn fits_json(ty: &Type) -> bool {
    match ty.kind() {
        Kind::Option(some) if matches!(some.kind(), Kind::Option(_)) => false,
        Kind::Map(entry) if matches!(entry.as_pair().unwrap()[0].kind(), Kind::String) => false,
        Kind::List(item) | Kind::FixedList(item, _) | Kind::Map(item) => fits_json(item),
        _ => {
            !ty.has_handles()
                && ty
                    .fields()
                    .chain(ty.named_cases().filter_map(|case| case.1))
                    .all(fits_json)
        }
    }
}

#[test]
fn random_values_survive_wave_json_and_validation() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..1000 {
        let ty = RandomTypes {
            pick: |below| rng.usize(..below),
            allow_borrow: true,
        }
        .ty(3);
        let echo = Signature::new(vec![("p".to_owned(), ty.clone())], Some(ty.clone())).unwrap();
        let Message { parcel, .. } = Message::random([&ty].into_iter(), &mut rng);

        let mut numbers = 0..;
        let text = display_wave(Some(&ty), &parcel, &mut |_| numbers.next().unwrap());
        let mut handles = |number: u32| parcel.handles.get(number as usize).cloned();
        assert_eq!(
            encode_wave(&echo, None, &format!("({text})"), &mut handles).unwrap(),
            parcel,
            "{text}"
        );

        let checked =
            Parcel::validate([&ty], parcel.as_bytes(), parcel.handles.len(), usize::MAX).unwrap();
        assert_eq!(checked.handles[..], parcel.handle_types([&ty]));
        let mut reps = 0..;
        let rebuild = |(own, _)| {
            Ok::<_, Infallible>(GuestHandle::Binder {
                rep: reps.next().unwrap(),
                own,
            })
        };
        assert_eq!(checked.try_map_handles(rebuild).unwrap(), parcel);

        if fits_json(&ty) {
            let json: serde_json::Value = decode_result(&echo, parcel.clone(), false).unwrap();
            assert_eq!(
                encode_args(&echo, None, &[&json]).unwrap(),
                parcel,
                "{json} as {ty}"
            );
        }
    }
}
