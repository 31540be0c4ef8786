//! Rust values in and out of parcels.

use std::collections::{BTreeMap, HashMap};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::components::{REMOTE_ERROR, signature};
use crate::types::Signature;
use crate::*;

const TYPES: &str = "
    flags access { read, write-back }
    enum status { http-ok, not-found }
    record size { width: u16, height: u16 }
    variant shape { dot, circle(f32), line(tuple<s8, s8>), box(size), owner(binder) }
    record scene {
        first-owner: binder,
        shapes: list<shape>,
        access: access,
        status: status,
        note: option<option<string>>,
        outcome: result<_, char>,
        counts: list<tuple<string, u64>>,
        pixels: list<u8>,
    }";

#[derive(Clone, Debug, PartialEq)]
struct Binder(u32);

impl Serialize for Binder {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_handle(self.0, serializer)
    }
}

impl<'de> Deserialize<'de> for Binder {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_handle(deserializer).map(Self)
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Access {
    Read,
    WriteBack,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Status {
    NotFound,
    HttpOK,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Circle(f32),
    Line(i8, i8),
    Box { height: u16, width: u16 },
    Owner(Binder),
}

/// Its fields are in another order than the record's.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Scene {
    shapes: Vec<Shape>,
    first_owner: Binder,
    pixels: Vec<u8>,
    access: Vec<Access>,
    status: Status,
    note: Option<Option<String>>,
    outcome: Result<(), char>,
    counts: BTreeMap<String, u64>,
}

fn scene() -> Scene {
    Scene {
        shapes: vec![
            Shape::Dot,
            Shape::Circle(1.5),
            Shape::Line(-1, 2),
            Shape::Box {
                height: 4,
                width: 3,
            },
            Shape::Owner(Binder(8)),
        ],
        first_owner: Binder(7),
        pixels: vec![0, 255],
        access: vec![Access::WriteBack],
        status: Status::HttpOK,
        note: Some(None),
        outcome: Ok(()),
        counts: [("a".to_owned(), u64::MAX)].into(),
    }
}

fn echo(ty: &str) -> Signature {
    signature(TYPES, &format!("func(a: {ty}) -> {ty}"))
}

fn encode(signature: &Signature, arguments: impl Serialize) -> Result<Parcel<u32>, String> {
    encode_args(signature, None, &arguments).map_err(|error| error.to_string())
}

#[test]
fn structs_and_enums_go_there_and_back() {
    let echo = echo("scene");
    let parcel = encode(&echo, (scene(),)).unwrap();
    assert_eq!(
        display_wave(echo.result.as_ref(), &parcel, &mut |&handle| handle),
        "{first-owner: handle(7), shapes: [dot, circle(1.5), line((-1, 2)), box({width: 3, height: 4}), owner(handle(8))], \
         access: {write-back}, status: http-ok, note: some(none), outcome: ok, counts: [(\"a\", 18446744073709551615)], pixels: [0, 255]}"
    );
    assert_eq!(
        decode_result::<Scene, _>(&echo, parcel, false).unwrap(),
        scene()
    );
}

#[test]
fn a_struct_may_leave_out_fields_of_a_result() {
    #[derive(Deserialize)]
    struct Last {
        pixels: Vec<u8>,
    }
    let echo = echo("scene");
    let parcel = encode(&echo, (scene(),)).unwrap();
    assert_eq!(
        decode_result::<Last, _>(&echo, parcel, false)
            .unwrap()
            .pixels,
        [0, 255]
    );
}

#[test]
fn arguments_come_as_a_tuple_an_array_or_by_name() {
    let func = signature(
        "",
        "func(target: borrow<binder>, first-one: f64, rest: option<u8>)",
    );
    let expected = encode_args(&func, Some(1), &(2.0, None::<u8>)).unwrap();
    assert_eq!(expected.handles[..], [1]);
    for arguments in [json!([2]), json!([2.0, null]), json!({"first_one": 2})] {
        assert_eq!(encode_args(&func, Some(1), &arguments).unwrap(), expected);
    }
    assert_eq!(
        encode(&signature("", "func()"), ()).unwrap(),
        Parcel::default()
    );
    assert!(encode_args(&echo("u8"), Some(1), &()).is_err());
}

#[test]
fn bytes_are_the_same_however_they_are_given() {
    let echo = echo("list<u8>");
    let parcel = encode(&echo, (c"abc",)).unwrap();
    assert_eq!(encode(&echo, (b"abc".to_vec(),)).unwrap(), parcel);
    assert_eq!(encode(&echo, (b"abc",)).unwrap(), parcel);
    assert_eq!(encode(&echo, json!([[97, 98, 99]])).unwrap(), parcel);
    assert_eq!(
        decode_result::<std::ffi::CString, _>(&echo, parcel, false).unwrap(),
        c"abc"
    );
}

/// Encodes `value` as the type, and decodes it as an `R`.
fn convert<R: DeserializeOwned>(echo: &Signature, value: impl Serialize) -> Result<R, String> {
    decode_result(echo, encode(echo, (value,))?, false).map_err(|error| error.to_string())
}

#[test]
fn a_map_is_a_rust_map_or_its_pairs() {
    let owners = echo("map<u32, binder>");
    let pairs = vec![(1, Binder(7)), (2, Binder(8))];
    let tree = BTreeMap::from_iter(pairs.clone());
    assert_eq!(convert(&owners, &tree), Ok(pairs.clone()));
    assert_eq!(convert(&owners, &pairs), Ok(tree.clone()));
    let hashed: HashMap<u32, Binder> = HashMap::from_iter(pairs);
    assert_eq!(convert(&owners, &hashed), Ok(hashed.clone()));

    let counts = echo("map<string, u8>");
    let repeated = [("b", 1), ("a", 2), ("b", 3)].map(|(key, n)| (key.to_owned(), n));
    assert_eq!(convert(&counts, &repeated), Ok(repeated.to_vec()));
    assert_eq!(convert(&counts, &repeated), Ok(repeated.clone()));
    assert_eq!(convert(&counts, &repeated), Ok(BTreeMap::from(repeated)));
}

#[test]
fn a_map_is_a_json_object_if_its_keys_are_strings() {
    for (ty, value) in [
        (
            "map<string, list<u8, 2>>",
            json!({"a": [1, 2], "b": [3, 4]}),
        ),
        ("map<string, u8>", json!({})),
        ("map<u32, string>", json!([[2, "b"], [1, "a"]])),
    ] {
        assert_eq!(convert(&echo(ty), &value), Ok(value));
    }
}

#[test]
fn a_fixed_list_is_any_sequence_of_its_length() {
    for ty in ["list<u8, 3>", "list<s64, 3>"] {
        let echo = echo(ty);
        assert_eq!(convert(&echo, [1, 2, 3]), Ok((1, 2, 3)));
        assert_eq!(convert(&echo, (1, 2, 3)), Ok(vec![1, 2, 3]));
        assert_eq!(convert(&echo, vec![1, 2, 3]), Ok([1, 2, 3]));
        let misfit = |found| Err(format!("parameter `a`: expected `{ty}`, found {found}"));
        assert_eq!(convert::<Vec<u8>>(&echo, [1]), misfit("1 value"));
        assert_eq!(convert::<Vec<u8>>(&echo, vec![1; 4]), misfit("4 values"));
        assert_eq!(
            convert::<[u8; 2]>(&echo, [1, 2, 3]).unwrap_err(),
            "the result: expected 2 values, found 3"
        );
        assert_eq!(
            convert::<[u8; 4]>(&echo, [1, 2, 3]).unwrap_err(),
            "the result: invalid length 3, expected an array of length 4"
        );
    }
    let owners = [Binder(1), Binder(2)];
    assert_eq!(convert(&echo("list<binder, 2>"), &owners), Ok(owners));
}

#[test]
fn a_fixed_list_of_bytes_is_bytes() {
    let echo = echo("option<list<u8, 3>>");
    assert_eq!(
        convert(&echo, Bytes::from("abc")),
        Ok(Some(Bytes::from("abc")))
    );
    assert_eq!(
        convert::<Option<Bytes>>(&echo, Bytes::from("ab")).unwrap_err(),
        "parameter `a`: expected `list<u8, 3>`, found 2 values"
    );
}

#[test]
fn the_ok_of_a_remote_result_is_unwrapped() {
    let func = signature(REMOTE_ERROR, "func() -> result<u8, remote-error>");
    let ok = || Parcel::validate(&func.result, &[0, 5], 0, 100).unwrap();
    assert_eq!(decode_result::<u64, _>(&func, ok(), true), Ok(5));
    assert_eq!(
        decode_result::<serde_json::Value, _>(&func, ok(), false),
        Ok(json!({"ok": 5}))
    );
    assert!(
        decode_result::<u8, u32>(
            &func,
            Parcel::failure(&func, &RemoteError::Deadlock).unwrap(),
            true
        )
        .is_err()
    );
    assert_eq!(
        decode_result::<(), u32>(&signature("", "func()"), Parcel::default(), true),
        Ok(())
    );
}

#[test]
fn misfit_arguments_say_where_and_what_was_expected() {
    let cases = [
        (
            "u8",
            json!([256]),
            "parameter `a`: expected `u8`, found 256",
        ),
        (
            "u64",
            json!([-1]),
            "parameter `a`: expected `u64`, found -1",
        ),
        (
            "s32",
            json!([1.5]),
            "parameter `a`: expected `s32`, found 1.5",
        ),
        (
            "f32",
            json!([1e300]),
            "parameter `a`: expected `f32`, found 1e300",
        ),
        (
            "char",
            json!(["a\u{1b}"]),
            "parameter `a`: expected `char`, found the string `a\\u{1b}`",
        ),
        (
            "u8",
            json!([]),
            "parameter `a`: expected `u8`, found no value",
        ),
        (
            "u8",
            json!([1, 2]),
            "expected the arguments `(a,)`, found more values than that",
        ),
        ("u8", json!(1), "expected the arguments `(a,)`, found 1"),
        (
            "list<u8>",
            json!([[1, 256]]),
            "parameter `a`, item 1: expected `u8`, a whole number from 0 to 255",
        ),
        (
            "tuple<u8, u8>",
            json!([[1]]),
            "parameter `a`: expected `tuple<u8, u8>`, found fewer values than that",
        ),
        (
            "list<shape>",
            json!([["dot", {"box": {"width": 1}}]]),
            "parameter `a`, item 1, case `box`, field `height`: expected `u16`, found no value",
        ),
        (
            "shape",
            json!(["circle"]),
            "parameter `a`, case `circle`: expected `f32`, found no value",
        ),
        (
            "size",
            json!([{"depth": 1}]),
            "parameter `a`: expected `record { width: u16, height: u16 }`, found the field `depth`",
        ),
        (
            "size",
            json!([{"Width": 1, "width": 1}]),
            "parameter `a`, field `width`: it is given twice",
        ),
        (
            "status",
            json!(["gone"]),
            "parameter `a`: expected `enum { http-ok, not-found }`, found `gone`",
        ),
        (
            "result",
            json!([{"err": null, "ok": null}]),
            "parameter `a`: expected `result`, found more than one case",
        ),
        (
            "access",
            json!([["run"]]),
            "parameter `a`: expected `flags { read, write-back }`, found `run`",
        ),
        (
            "binder",
            json!([3]),
            "parameter `a`: expected `binder`, found 3",
        ),
    ];
    for (ty, arguments, message) in cases {
        assert_eq!(encode(&echo(ty), arguments).unwrap_err(), message);
    }
}

#[test]
fn misfit_results_say_where() {
    let echo = echo("list<tuple<u16, u16>>");
    let parcel = encode(&echo, ([(1, 300)],)).unwrap();
    let error = decode_result::<Vec<(u8, u8)>, _>(&echo, parcel.clone(), false).unwrap_err();
    assert_eq!(
        error.to_string(),
        "the result, item 0, item 1: invalid value: integer `300`, expected u8"
    );
    let error = decode_result::<Vec<(u8,)>, _>(&echo, parcel.clone(), false).unwrap_err();
    assert_eq!(
        error.to_string(),
        "the result, item 0: expected 1 values, found 2"
    );
    assert!(decode_result::<Vec<(Binder, u16)>, _>(&echo, parcel, false).is_err());
}

#[test]
fn a_handle_never_becomes_data() {
    assert!(serde_json::to_string(&Binder(1)).is_err());
    assert!(serde_json::from_str::<Binder>("null").is_err());
    assert_eq!(
        encode(&echo("u32"), (Binder(1),)).unwrap_err(),
        "parameter `a`: expected `u32`, found a binder or a stream"
    );
    let echo = echo("binder");
    assert!(
        decode_result::<serde_json::Value, _>(&echo, encode(&echo, (Binder(1),)).unwrap(), false)
            .is_err()
    );
}
