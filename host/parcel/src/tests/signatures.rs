//! Reading, comparing, printing and describing signatures.

use serde_json::json;
use wasmtime::component::Component;
use wasmtime::component::types::ComponentItem;

use super::components::*;
use crate::types::{ErrorType, Kind, Origin, Signature, SignatureReader};
use crate::{Parcel, RemoteError, display_wave};

#[test]
fn a_binder_function_is_recognised() {
    let add = signature(
        REMOTE_ERROR,
        "func(target: borrow<binder>, a: s32) -> result<s32, remote-error>",
    );
    assert!(add.takes_binder_first() && !add.has_resources());
    assert_eq!(
        add.to_string(),
        "func(target: borrow<binder>, a: s32) -> result<s32, remote-error>"
    );
    assert!(!signature("", "func(target: binder)").takes_binder_first());
    let error_type =
        |types: &str, result| signature(types, &format!("func() -> {result}")).error_type();
    assert_eq!(
        error_type(REMOTE_ERROR, "result<_, remote-error>"),
        ErrorType::Remote
    );
    assert_eq!(
        error_type(
            &REMOTE_ERROR.replace("s32", "u32"),
            "result<_, remote-error>"
        ),
        ErrorType::Other
    );
    assert_eq!(error_type("", "result<u8, string>"), ErrorType::Text);
    assert_eq!(error_type("", "result<string>"), ErrorType::Other);
}

#[test]
fn handles_count_by_name_and_the_hosts_are_refused() {
    let func = exported_type(&stub("", "func(a: list<borrow<binder>>)"));
    let read = |name, origin| SignatureReader::new(&|_| resource(name, origin)).read(&func);
    let bucket = read("a:b/kv.bucket", Origin::Imported(0)).unwrap();
    assert!(bucket.has_resources());
    assert_eq!(
        bucket.digest(),
        read("a:b/kv.bucket", Origin::Defined(3)).unwrap().digest()
    );
    assert_ne!(
        bucket.digest(),
        read("a:b/kv.cursor", Origin::Imported(0)).unwrap().digest()
    );
    assert_ne!(
        bucket.digest(),
        read("a:b/kv.bucket", Origin::Binder).unwrap().digest()
    );
    let refusal = read("wasi:io/poll.pollable", Origin::Host).unwrap_err();
    assert!(
        refusal.starts_with("in parameter `a`, a handle to `wasi:io/poll.pollable`"),
        "{refusal}"
    );
}

#[test]
fn differences_are_located() {
    let point = "record point { x: u32, y: u32 }";
    let expected = signature(point, "func(p: list<point>) -> result<u8>");
    let cases = [
        (point, "func(renamed: list<point>) -> result<u8>", None),
        (
            "record point { x: u32, y: s64 }",
            "func(p: list<point>) -> result<u8>",
            Some("parameter `p`, each item, field `y`: expected `u32`, found `s64`"),
        ),
        (
            "record point { x: u32, z: u32 }",
            "func(p: list<point>) -> result<u8>",
            Some(
                "parameter `p`, each item, at field `y`: expected `record { x: u32, y: u32 }`, found `record { x: u32, z: u32 }`",
            ),
        ),
        (
            point,
            "func(p: list<point>) -> result<_, u8>",
            Some("the result, case `ok`: expected `u8`, found nothing"),
        ),
        (
            point,
            "func(p: list<point>)",
            Some("the result: expected `result<u8>`, found nothing"),
        ),
        (
            "",
            "func()",
            Some(
                "the number of parameters: expected `func(p: list<record { x: u32, y: u32 }>) -> result<u8>`, found `func()`",
            ),
        ),
    ];
    for (types, func, difference) in cases {
        let found = signature(types, func);
        assert_eq!(expected.difference(&found).as_deref(), difference);
        assert_eq!(expected.digest() == found.digest(), difference.is_none());
    }
    assert_ne!(
        signature("", "func(a: u8)").digest(),
        signature("", "func() -> u8").digest()
    );
}

#[test]
fn maps_and_fixed_lists_differ_from_what_they_resemble() {
    let expected = signature("", "func(p: map<string, list<u8, 2>>)");
    let cases = [
        (
            "map<char, list<u8, 2>>",
            ", each key: expected `string`, found `char`",
        ),
        (
            "map<string, list<s8, 2>>",
            ", each value, each item: expected `u8`, found `s8`",
        ),
        (
            "map<string, list<u8, 3>>",
            ", each value: expected `list<u8, 2>`, found `list<u8, 3>`",
        ),
        (
            "map<string, list<s8>>",
            ", each value: expected `list<u8, 2>`, found `list<s8>`",
        ),
        (
            "map<string, list<u8>>",
            ", each value: expected `list<u8, 2>`, found `list<u8>`",
        ),
        (
            "map<string, tuple<u8, u8>>",
            ", each value: expected `list<u8, 2>`, found `tuple<u8, u8>`",
        ),
        (
            "list<tuple<string, list<u8, 2>>>",
            ": expected `map<string, list<u8, 2>>`, found `list<tuple<string, list<u8, 2>>>`",
        ),
    ];
    for (ty, difference) in cases {
        let found = signature("", &format!("func(p: {ty})"));
        assert_eq!(
            expected.difference(&found),
            Some(format!("parameter `p`{difference}"))
        );
        assert_ne!(expected.digest(), found.digest());
    }
}

#[test]
fn a_type_that_no_message_could_hold_is_refused() {
    let read = |func| SignatureReader::new(&|_| None).read(&exported_type(&stub("", func)));
    assert!(read("func(a: list<u8, 1073741823>)").is_ok());
    for (func, cause) in [
        ("func(a: list<u8, 1073741824>)", "in parameter `a`, a value"),
        (
            "func() -> list<list<u8, 65536>, 65536>",
            "in the result, a value",
        ),
        (
            "func(a: map<u8, list<u8, 1073741823>>)",
            "in parameter `a`, a value",
        ),
        ("func(a: list<u8, 1073741823>, b: u8)", "the parameters"),
    ] {
        let refusal = read(func).unwrap_err();
        assert!(
            refusal.starts_with(&format!("{cause} would take 1 GiB or more")),
            "{refusal}"
        );
    }
}

/// Hosts of different versions compare digests, so they must never change.
#[test]
fn the_digest_is_stable() {
    let add = signature(
        REMOTE_ERROR,
        "func(target: borrow<binder>, a: list<f32>) -> result<s32, remote-error>",
    );
    assert_eq!(
        blake3::Hash::from(add.digest()).to_string(),
        "77e5796c58dff3154e8748ac5722e2bfc112c6b6ef07a8871e3ee1e1e06c3a64"
    );
    let newer = signature("", "func(a: map<string, list<u8, 4>>)");
    assert_eq!(
        blake3::Hash::from(newer.digest()).to_string(),
        "15727a534b940cd6782a4d7e6acea58e187d8891598069f08f7c1363d68ce798"
    );
}

/// On the wire, a kind of type is known by its position in `Kind`.
#[test]
fn the_description_is_stable() {
    let func = signature(
        "",
        "func(a: map<u8, list<borrow<binder>, 300>>) -> list<string>",
    );
    let types: [&[u8]; 7] = [
        &[2],
        b"\x16\x06binder\0",
        &[24, 1, 0xac, 2],
        &[15, 2, 0, 2],
        &[23, 3],
        &[12],
        &[13, 5],
    ];
    let bytes = [&[7], &types.concat()[..], &[1, 1, b'a', 4, 1, 6]].concat();
    assert_eq!(postcard::to_stdvec(&func).unwrap(), bytes);
    let read: Signature = postcard::from_bytes(&bytes).unwrap();
    assert_eq!(read.digest(), func.digest());
}

#[test]
fn shared_types_are_read_once_and_printed_short() {
    let doubling: String = (1..=15)
        .map(|level| {
            let below = level - 1;
            format!(
                r#"(type $d{level} (record (field "a" $t{below}) (field "b" $t{below})))
                (import "t{level}" (type $t{level} (eq $d{level})))"#
            )
        })
        .collect();
    let text =
        format!(r#"(component (type $t0 u8) {doubling} (import "g" (func (param "a" $t15))))"#);
    let component = Component::new(&ENGINE, wat::parse_str(text).unwrap()).unwrap();
    let Some(ComponentItem::ComponentFunc(func)) = component
        .component_type()
        .get_import(&ENGINE, "g")
        .map(|import| import.ty)
    else {
        panic!("`g` is a function");
    };
    let mut reader = SignatureReader::new(&|_| None);
    let (first, second) = (reader.read(&func).unwrap(), reader.read(&func).unwrap());
    assert!(std::ptr::eq::<Kind>(
        first.params[0].1.kind(),
        second.params[0].1.kind()
    ));
    assert!(first.to_string().len() < 250 && first.to_string().ends_with("..."));
    assert!(serde_json::to_string(&first).unwrap().len() < 1000);
}

#[test]
fn a_description_is_read_back_equal() {
    let types = format!("{REMOTE_ERROR} flags mode {{ a, b }} enum side {{ left }}");
    let sent = signature(
        &types,
        "func(a: borrow<binder>, b: list<tuple<mode, option<side>>>) -> result<binder, remote-error>",
    );
    let read: Signature = serde_json::from_str(&serde_json::to_string(&sent).unwrap()).unwrap();
    assert_eq!(
        (read.digest(), read.to_string(), read.error_type()),
        (sent.digest(), sent.to_string(), ErrorType::Remote)
    );
}

#[test]
fn a_bad_description_is_refused() {
    let chain = |length, link: fn(usize) -> serde_json::Value| {
        [json!("U8")]
            .into_iter()
            .chain((0..length).map(link))
            .collect()
    };
    let cases = [
        (json!([]), "used before"),
        (json!([{"List": 0}]), "used before"),
        (json!([{"Record": []}]), "empty `record`"),
        (json!([{"Enum": ["\u{1b}[2J"]}]), "a name is not"),
        (json!([{"Flags": vec!["a"; 33]}]), "more than 32 flags"),
        (
            json!([{"Own": {"name": "a", "origin": "Host"}}]),
            "cannot leave",
        ),
        (
            chain(5000, |last| json!({"List": last})),
            "nested more than",
        ),
        (chain(60, |last| json!({"Tuple": [last, last]})), "parts"),
        (json!(["U8", {"FixedList": [0, 0]}]), "fixed length of 0"),
        (json!(["U64", {"FixedList": [0, u32::MAX]}]), "1 GiB"),
        (chain(60, |last| json!({"FixedList": [last, 2]})), "1 GiB"),
        (
            chain(9, |last| json!({"FixedList": [last, (1 << 30) - 1]})),
            "1 GiB",
        ),
        (
            chain(5000, |last| json!({"FixedList": [last, 1]})),
            "nested more than",
        ),
        (json!(["U8", {"Map": 0}]), "not a key and a value"),
        (
            json!(["U8", {"Tuple": [0, 0, 0]}, {"Map": 1}]),
            "not a key and a value",
        ),
    ];
    for (types, cause) in cases {
        let error =
            serde_json::from_value::<Signature>(json!({"types": types, "params": [], "result": 0}))
                .unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn every_failure_becomes_the_case_of_its_name() {
    let remote = signature(REMOTE_ERROR, "func() -> result<u8, remote-error>");
    let text = signature("", "func() -> result<u8, string>");
    let why = || "why".to_owned();
    let cases = [
        (RemoteError::DeadObject, "dead-object"),
        (RemoteError::TimedOut, "timed-out"),
        (RemoteError::Deadlock, "deadlock"),
        (RemoteError::TooLarge(why()), r#"too-large("why")"#),
        (RemoteError::Unavailable(why()), r#"unavailable("why")"#),
        (
            RemoteError::WrongInterface(why()),
            r#"wrong-interface("why")"#,
        ),
        (RemoteError::Denied(why()), r#"denied("why")"#),
        (RemoteError::Failed(why()), r#"failed("why")"#),
        (
            RemoteError::ServiceSpecific {
                code: -3,
                message: why(),
            },
            r#"service-specific({code: -3, message: "why"})"#,
        ),
    ];
    for (index, (error, case)) in cases.into_iter().enumerate() {
        let parcel = Parcel::<u32>::failure(&remote, &error).unwrap();
        assert_eq!(
            display_wave(remote.result.as_ref(), &parcel, &mut |_| 0),
            format!("err({case})")
        );
        assert_eq!(parcel.remote_error(&remote).as_deref(), Some(&error));
        assert_eq!(error.is_host_only(), index < 6);
        let parcel = Parcel::<u32>::failure(&text, &error).unwrap();
        assert_eq!(
            display_wave(text.result.as_ref(), &parcel, &mut |_| 0),
            format!("err(\"{error}\")")
        );
        assert_eq!(parcel.remote_error(&text), None);
    }
    assert_eq!(
        Parcel::<u32>::failure(&signature("", "func() -> u8"), &RemoteError::Deadlock),
        None
    );
    let ok = Parcel::validate(&remote.result, &[0, 1], 0, 100).unwrap();
    assert_eq!(ok.remote_error(&remote), None);
}
