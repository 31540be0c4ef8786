//! Guests and other hosts that send malformed values, or too much.

use wasmtime::component::{Component, Val};

use super::components::StringEncoding::{CompactUTF16, UTF8, UTF16};
use super::components::*;
use crate::Malformed::*;
use crate::*;

const TYPES: &str = "enum three { a, b, c } flags two { a, b } record padded { a: u8, b: u32 }";
/// The end of the guests' memory.
const END: u32 = 2 << 20;

fn data(words: &[u32]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_le_bytes());
    format!(
        r#"(data (i32.const 0) "{}")"#,
        bytes
            .map(|byte| format!("\\{byte:02x}"))
            .collect::<String>()
    )
}

/// A guest whose memory starts with `words`, and whose `f` returns the core value `returned`.
fn returning(ty: &str, encoding: StringEncoding, returned: u32, words: &[u32]) -> Component {
    let module = format!(
        r#"(func (export "f") (result i32) i32.const {returned}) {}"#,
        data(words)
    );
    World::new(&format!("{TYPES} export f: func() -> {ty};")).component(encoding, &module)
}

fn result_of(component: &Component, limit: usize) -> wasmtime::Result<Lifted> {
    let mut guest = Running::new(&linker(), component, ());
    guest.store.set_hostcall_fuel(limit);
    guest.call(Parcel::default())
}

/// What a guest sends when it calls an import with these core values.
fn arguments_of(
    params: &str,
    values: &[u32],
    words: &[u32],
    limit: usize,
) -> wasmtime::Result<Lifted> {
    let types = " i32".repeat(values.len());
    let values: String = values
        .iter()
        .map(|value| format!("i32.const {value} "))
        .collect();
    let module = format!(
        r#"(import "$root" "g" (func $g (param{types}))) (func (export "f") {values} call $g) {}"#,
        data(words)
    );
    let component = World::new(&format!(
        "{TYPES} import g: func({params}); export f: func();"
    ))
    .component(UTF8, &module);
    let mut linker = linker::<Option<Lifted>>();
    define_import(
        &mut linker.root(),
        "g",
        &signature(TYPES, &format!("func({params})")),
        |mut store, lifted| {
            *store.data_mut() = Some(lifted);
            Box::new(async { Ok(Parcel::default()) })
        },
    )?;
    let mut guest = Running::new(&linker, &component, None);
    guest.store.set_hostcall_fuel(limit);
    guest.call(Parcel::default())?.unwrap();
    Ok(guest.store.into_data().unwrap())
}

#[test]
fn malformed_results_trap_as_they_do_with_val() {
    let cases: &[(&str, StringEncoding, u32, &[u32], Malformed)] = &[
        ("string", UTF8, END - 4, &[], OutOfBounds),
        ("string", UTF8, 2, &[], Misaligned),
        ("string", UTF8, 0, &[END, 1], OutOfBounds),
        ("string", UTF8, 0, &[END + 1, 0], OutOfBounds),
        ("string", UTF8, 0, &[u32::MAX, u32::MAX], OutOfBounds),
        ("string", UTF8, 0, &[8, 1, 0xff], Utf8),
        ("string", UTF8, 0, &[8, 3, 0x80_a0_ed], Utf8),
        ("string", UTF16, 0, &[9, 1], Misaligned),
        ("string", UTF16, 0, &[END - 2, 2], OutOfBounds),
        ("string", UTF16, 0, &[8, 1 << 31], OutOfBounds),
        ("string", UTF16, 0, &[8, 2, 0x0041_d800], Utf16),
        ("string", CompactUTF16, 0, &[9, 1], Misaligned),
        (
            "string",
            CompactUTF16,
            0,
            &[END - 2, 2 | 1 << 31],
            OutOfBounds,
        ),
        ("string", CompactUTF16, 0, &[8, 1 | 1 << 31, 0xdc00], Utf16),
        ("list<u32>", UTF8, 0, &[10, 1], Misaligned),
        ("list<u64>", UTF8, 0, &[12, 0], Misaligned),
        ("list<u64>", UTF8, 0, &[8, 1 << 29], OutOfBounds),
        ("list<string>", UTF8, 0, &[8, 1, END, 1], OutOfBounds),
        ("list<char>", UTF8, 0, &[8, 2, 0x41, 0xd800], Char),
        ("list<char, 2>", UTF8, 0, &[0x41, 0xd800], Char),
        ("list<u32, 2>", UTF8, END - 4, &[], OutOfBounds),
        ("list<u32, 2>", UTF8, 2, &[], Misaligned),
        ("list<u8, 1000000000>", UTF8, 0, &[], OutOfBounds),
        ("list<string, 2>", UTF8, 0, &[0, 0, END, 1], OutOfBounds),
        ("map<u8, u64>", UTF8, 0, &[12, 1], Misaligned),
        ("map<u8, u64>", UTF8, 0, &[END - 8, 1], OutOfBounds),
        ("map<u8, u64>", UTF8, 0, &[8, u32::MAX], OutOfBounds),
        ("map<string, u8>", UTF8, 0, &[8, 1, 20, 1, 0, 0xff], Utf8),
        ("map<u8, three>", UTF8, 0, &[8, 1, 0x0300], Discriminant),
        ("char", UTF8, 0x11_0000, &[], Char),
        ("three", UTF8, 3, &[], Discriminant),
        ("three", UTF8, 0x100, &[], Discriminant),
        ("list<three>", UTF8, 0, &[8, 2, 0x0300], Discriminant),
        ("option<u32>", UTF8, 0, &[2], Discriminant),
        ("result<u8, u8>", UTF8, 0, &[2], Discriminant),
    ];
    for &(ty, encoding, returned, words, cause) in cases {
        let component = returning(ty, encoding, returned, words);
        let error = result_of(&component, usize::MAX).unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&cause), "{ty} {words:?}");
        let Running { mut store, f } = Running::new(&linker(), &component, ());
        assert!(
            block_on(f.call_async(&mut store, &[], &mut [Val::Bool(false)])).is_err(),
            "{ty} {words:?}"
        );
    }
}

#[test]
fn malformed_arguments_trap_the_caller() {
    let cause = |params, values| {
        arguments_of(params, values, &[], 1 << 20)
            .unwrap_err()
            .downcast::<Malformed>()
            .unwrap()
    };
    assert_eq!(cause("a: string", &[END, 1]), OutOfBounds);
    assert_eq!(cause("a: list<u16>", &[1, 1]), Misaligned);
    assert_eq!(cause("a: option<char>", &[1, 0xdfff]), Char);
    assert_eq!(cause("a: option<char>", &[2, 0]), Discriminant);
    assert!(arguments_of("a: borrow<binder>", &[5], &[], 1 << 20).is_err());
    let seventeen = format!("a: tuple<u32{}>", ", u32".repeat(16));
    assert!(arguments_of(&seventeen, &[END - 68], &[], 1 << 20).is_ok());
    assert!(arguments_of(&seventeen, &[END - 64], &[], 1 << 20).is_err());
    assert!(arguments_of(&seventeen, &[2], &[], 1 << 20).is_err());
}

#[test]
fn padding_and_spare_bits_stay_with_the_sender() {
    let bytes = |ty, words| {
        result_of(&returning(ty, UTF8, 0, words), 1000)
            .unwrap()
            .unwrap()
            .as_bytes()
            .to_vec()
    };
    assert_eq!(
        bytes("list<padded>", &[8, 1, 0xeeee_ee01, 2]),
        [1, 0, 0, 0, 1, 2, 0, 0, 0]
    );
    assert_eq!(
        bytes("list<tuple<u16, u8>>", &[8, 1, 0xee02_0001]),
        [1, 0, 0, 0, 1, 0, 2]
    );
    assert_eq!(
        bytes("list<tuple<u16, u8>, 2>", &[0xee02_0001, 0xee04_0003]),
        [1, 0, 2, 3, 0, 4]
    );
    assert_eq!(
        bytes("map<u8, u16>", &[8, 1, 0x0002_ee01]),
        [1, 0, 0, 0, 1, 2, 0]
    );
    assert_eq!(bytes("option<u32>", &[0xeeee_ee00, 0xeeee_eeee]), [0]);
    assert_eq!(
        bytes("list<tuple<bool, two>>", &[8, 1, 0xff_07]),
        [1, 0, 0, 0, 1, 3]
    );
    let flat = arguments_of(
        "a: bool, b: two, c: u8, d: option<u32>",
        &[0x100, 0xff, 0xee01, 0, 0xee],
        &[],
        1000,
    );
    assert_eq!(flat.unwrap().unwrap().as_bytes(), [1, 3, 1, 0]);
}

#[test]
fn the_limit_is_exact_and_passing_it_is_no_trap() {
    let component = returning("list<u8>", UTF8, 0, &[8, 992]);
    assert!(result_of(&component, 1000).unwrap().is_ok());
    let mut guest = Running::new(&linker(), &component, ());
    guest.store.set_hostcall_fuel(999);
    assert!(guest.call(Parcel::default()).unwrap().is_err());
    guest.store.set_hostcall_fuel(1000);
    assert_eq!(guest.call(Parcel::default()).unwrap().unwrap().size(), 996);
    assert!(
        arguments_of("a: string", &[0, 2000], &[], 1000)
            .unwrap()
            .is_err()
    );
}

#[test]
fn a_fixed_list_counts_once_against_the_limit() {
    for ty in ["list<u8, 1048576>", "list<list<bool, 1024>, 1024>"] {
        let component = returning(ty, UTF8, 0, &[]);
        assert!(result_of(&component, (1 << 20) - 1).unwrap().is_err());
        let parcel = result_of(&component, 1 << 20).unwrap().unwrap();
        assert_eq!(parcel.size(), 1 << 20);
        let result = exported_signature(&component).result;
        let validate = |limit| Parcel::validate(&result, parcel.as_bytes(), 0, limit);
        assert!(validate(1 << 20).is_ok());
        assert_eq!(validate((1 << 20) - 1), Err(Malformed::TooLarge));
    }
}

#[test]
fn a_fixed_list_past_the_limit_is_not_read() {
    // Reading it would find that its first item is no char.
    let component = returning("list<char, 500000>", UTF8, 0, &[0xd800]);
    assert!(result_of(&component, 1000).unwrap().is_err());
}

#[test]
fn text_counts_at_its_size_in_utf8() {
    let component = returning("string", CompactUTF16, 0, &[8, 4, 0xe9e9_e9e9]);
    assert!(result_of(&component, 15).unwrap().is_err());
    assert_eq!(
        result_of(&component, 16).unwrap().unwrap().as_bytes()[4..],
        *"éééé".as_bytes()
    );
}

#[test]
fn lists_that_alias_are_charged_for_every_copy() {
    // Each of 1,000 pairs is the list of all of them: 8 kB of memory, and 10^12 items.
    let words = [0, 1000].repeat(1000);
    for ty in [
        "list<list<list<list<u8>>>>",
        "list<list<list<list<u64>>>>",
        "list<list<list<string>>>",
        "list<list<list<list<list<u8>, 2>>, 2>>",
        "map<string, map<string, map<string, string>>>",
    ] {
        let lifted = result_of(&returning(ty, UTF16, 0, &words), 1 << 20);
        assert!(lifted.unwrap().unwrap_err().handles.is_empty(), "{ty}");
    }
}

#[test]
fn the_search_for_owned_handles_ends_however_lists_alias() {
    // Every innermost item is a `none`, so the guest never runs out of handles.
    let ty = format!(
        "list<list<list<list<option<tuple<binder{}>>>>>>",
        ", u64".repeat(99)
    );
    let pairs = |pointer| [pointer, 1000].repeat(1000);
    let words = [vec![8, 1000], pairs(8008), pairs(16008), pairs(24008)].concat();
    let component = returning(&ty, UTF8, 0, &words);
    assert!(result_of(&component, 1 << 20).unwrap().is_err());
}

#[test]
fn wrapping_a_byte_in_many_tuples_is_charged_for() {
    let wrapped = format!("{}u8{}", "tuple<".repeat(50), ">".repeat(50));
    // A hundred items: each a `some`, or each a list of one.
    for (item, words) in [
        ("option", vec![0x0101_0101; 50]),
        ("list", [0, 1].repeat(100)),
    ] {
        let words = [vec![8, 100], words].concat();
        let component = returning(&format!("list<{item}<{wrapped}>>"), UTF8, 0, &words);
        assert!(result_of(&component, 5000).unwrap().is_err());
        assert!(result_of(&component, 6000).unwrap().is_ok());
    }
}

#[test]
fn wrapping_a_byte_in_many_lists_of_one_is_charged_for() {
    let wrapped = format!("{}u8{}", "list<".repeat(50), ", 1>".repeat(50));
    let component = returning(
        &format!("list<option<{wrapped}>, 100>"),
        UTF8,
        0,
        &[0x0101_0101; 50],
    );
    assert!(result_of(&component, 5000).unwrap().is_err());
    assert!(result_of(&component, 6000).unwrap().is_ok());
}

#[test]
fn a_parcel_of_other_types_is_an_error() {
    let mut text = Parcel::default();
    text.data.put_counted(b"\xff\xff");
    for params in [
        "",
        "a: u64",
        "a: list<string>",
        "a: list<u8, 7>",
        "a: list<string, 100000>",
        "a: map<u8, string>",
        "a: three",
        "a: binder",
        "a: string, b: u8",
    ] {
        let mut guest = Running::new(&linker(), &stub(TYPES, &format!("func({params})")), ());
        assert!(
            guest.call(text.clone()).unwrap_err().is::<Malformed>(),
            "{params}"
        );
    }
    for handle in [
        GuestHandle::Binder { rep: 1, own: false },
        GuestHandle::Proxy {
            rep: 1,
            ty: 0,
            own: true,
        },
    ] {
        let mut guest = Running::new(&linker(), &stub("", "func(a: binder)"), ());
        let mut parcel = Parcel::default();
        parcel.handles = [handle].into_iter().collect();
        assert_eq!(
            guest.call(parcel).unwrap_err().downcast_ref(),
            Some(&Malformed::Handles)
        );
    }
}

#[test]
fn a_peers_bytes_are_checked() {
    let cases: &[(&str, &[u8], usize, Malformed)] = &[
        ("u32", &[1, 2, 3], 0, Truncated),
        ("u8", &[1, 2], 0, Trailing),
        ("bool", &[2], 0, SpareBits),
        ("two", &[4], 0, SpareBits),
        ("three", &[3], 0, Discriminant),
        ("char", &[0, 0xd8, 0, 0], 0, Char),
        ("string", &[1, 0, 0, 0, 0xff], 0, Utf8),
        ("list<u8>", &[9, 0, 0, 0, 1], 0, Truncated),
        ("list<binder>", &[0xff; 4], 1, Malformed::TooLarge),
        ("list<binder>", &[2, 0, 0, 0], 1, Malformed::Handles),
        ("list<u8, 3>", &[1, 2], 0, Truncated),
        ("list<u8, 3>", &[1, 2, 3, 4], 0, Trailing),
        ("list<bool, 2>", &[1, 2], 0, SpareBits),
        ("list<binder, 2>", &[], 1, Malformed::Handles),
        ("option<list<u8, 1000000000>>", &[0], 0, Malformed::TooLarge),
        ("map<u8, bool>", &[1, 0, 0, 0, 7, 2], 0, SpareBits),
        ("map<u8, u8>", &[1, 0, 0, 0, 7], 0, Truncated),
        ("map<u8, u8>", &[0xff; 4], 0, Malformed::TooLarge),
        ("u8", &[1], 1, Malformed::Handles),
        (
            "list<option<tuple<u64, u64, u64>>>",
            &[4, 0, 0, 0, 0, 0, 0, 0],
            0,
            Malformed::TooLarge,
        ),
    ];
    for &(ty, bytes, handle_count, cause) in cases {
        let signature = signature(TYPES, &format!("func(a: {ty})"));
        assert_eq!(
            Parcel::validate(signature.param_types(), bytes, handle_count, 100),
            Err(cause),
            "{ty}"
        );
    }
}
