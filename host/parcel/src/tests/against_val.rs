//! Parcels against wasmtime's `Val`, on random types and values.
//!
//! The guest passes its export's arguments to an import, and returns that import's result. With
//! `Val` on one side of it and parcels on the other, each value must come out as it went in.

use std::convert::Infallible;

use fastrand::Rng;
use wasmtime::component::{Component, Linker, Val};
use wasmtime::{AsContextMut, StoreContextMut};
use wit_parser::abi::AbiVariant;

use super::components::*;
use super::random_values::{Message, swap_handles, wit};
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
            encode_wave(
                &echo,
                None,
                &format!("({text})"),
                &mut handles,
                &mut |_, _| unreachable!()
            )
            .unwrap(),
            parcel,
            "{text}"
        );

        let checked =
            Parcel::validate([&ty], parcel.as_bytes(), parcel.handles.len(), usize::MAX).unwrap();
        assert_eq!(checked.handles[..], parcel.handle_types([&ty]));
        let mut reps = 0..;
        let rebuild = |ty: Type| {
            Ok::<_, Infallible>(GuestHandle::Binder {
                rep: reps.next().unwrap(),
                own: ty.kind().is_owned(),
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
