//! Calls and results as WAVE text.

use super::components::signature;
use crate::types::Signature;
use crate::*;

const TYPES: &str =
    "record point { x: s8, label: option<string> } enum word { none, other } flags mode { a, b }";

fn encode(func: &Signature, arguments: &str) -> Result<Parcel<u32>, String> {
    encode_wave(
        func,
        None,
        arguments,
        &mut |number| (number < 5).then_some(number),
        &mut |_, _| unreachable!(),
    )
    .map_err(|error| error.to_string())
}

fn echo(ty: &str, text: &str) -> Result<String, String> {
    let func = signature(TYPES, &format!("func(a: {ty})"));
    let parcel = encode(&func, &format!("({text})"))?;
    Ok(display_wave(
        func.param_types().next(),
        &parcel,
        &mut |&handle| handle,
    ))
}

#[test]
fn a_call_splits_into_name_and_arguments() {
    assert_eq!(parse_call(" add (1, \"(\")"), Ok(("add", "(1, \"(\")")));
    assert_eq!(parse_call("a:b/c.get"), Ok(("a:b/c.get", "()")));
    assert!(parse_call("(1)").is_err() && parse_call("add 1 1").is_err());
    for arguments in ["()", "( ) "] {
        assert_eq!(
            encode(&signature("", "func()"), arguments),
            Ok(Parcel::default())
        );
    }
}

#[test]
fn short_forms_are_read_and_the_full_form_is_written() {
    let cases = [
        ("point", "{x: -128}", "{x: -128, label: none}"),
        (
            "point",
            r#"{label: "a", x: 1,}"#,
            r#"{x: 1, label: some("a")}"#,
        ),
        ("option<u8>", "", "none"),
        ("result<u8>", "3", "ok(3)"),
        ("word", "%none", "%none"),
        ("list<option<u8>, 2>", "[1, none,]", "[some(1), none]"),
        ("map<string, u8>", "[]", "[]"),
        (
            "map<char, binder>",
            "[('b', handle(1)), ('b', handle(2))]",
            "[('b', handle(1)), ('b', handle(2))]",
        ),
        ("mode", "{b, %a}", "{a, b}"),
        ("list<f32>", "[nan, -inf, 1e3, -0]", "[nan, -inf, 1000, -0]"),
        (
            "string",
            r#""it's \"\u{1b}[2J\u{0}\n\u{202e}é""#,
            r#""it's \"\u{1b}[2J\u{0}\n\u{202e}é""#,
        ),
        (
            "list<option<binder>>",
            "[handle(4), none]",
            "[some(handle(4)), none]",
        ),
    ];
    for (ty, text, written) in cases {
        assert_eq!(echo(ty, text).as_deref(), Ok(written));
    }
}

#[test]
fn mistakes_say_where_and_what_was_expected() {
    let cases = [
        ("u8", "256", "parameter `a`: expected `u8`, found `256`"),
        (
            "list<u8, 2>",
            "[1, 2, 3]",
            "parameter `a`: expected `list<u8, 2>`, found 3 values",
        ),
        (
            "list<u8, 1000000000>",
            "[1]",
            "parameter `a`: expected `list<u8, 1000000000>`, found 1 value",
        ),
        (
            "map<string, u8>",
            "{a: 1}",
            "parameter `a`: expected `map<string, u8>`, found `{a: 1}`; write a map as a list of pairs, `[(key, value)]`",
        ),
        (
            "map<string, u8>",
            "[1]",
            "parameter `a`, item 0: expected `tuple<string, u8>`, found `1`",
        ),
        ("u8", "", "parameter `a`: expected `u8`, found no value"),
        (
            "u8",
            "1, 2",
            "expected the arguments `(a,)`, found more values than that",
        ),
        (
            "list<point>",
            r#"[{x: "1"}]"#,
            "parameter `a`, item 0, field `x`: expected `s8`, found `\"1\"`",
        ),
        (
            "point",
            "{x: 1, y: 2}",
            "parameter `a`: expected `record { x: s8, label: option<string> }`, found the field `y`",
        ),
        (
            "word",
            "other(1)",
            "parameter `a`: expected `enum { none, other }`, found `other(1)`",
        ),
        (
            "binder",
            "1",
            "parameter `a`: expected a `binder`, written as `handle(N)`, found `1`",
        ),
        (
            "binder",
            "handle(5)",
            "parameter `a`: no earlier result gave `handle(5)`",
        ),
        (
            "list<u8>",
            "[1 2]",
            "the arguments are not valid WAVE: unexpected token, at `2])`",
        ),
    ];
    for (ty, text, message) in cases {
        assert_eq!(echo(ty, text).unwrap_err(), message);
    }
    assert!(echo("u8", &"[".repeat(100_000)).is_err());
}

#[test]
fn a_long_list_is_written_in_full_and_previewed_in_short() {
    let func = signature(
        "",
        "func(target: borrow<binder>, a: binder, b: list<u8>) -> list<u8>",
    );
    let list = format!("[{}7]", "7, ".repeat(50_000));
    let parcel = encode_wave(
        &func,
        Some(0),
        &format!("(handle(9), {list})"),
        &mut Some,
        &mut |_, _| unreachable!(),
    )
    .unwrap();
    assert_eq!(
        display_wave(func.result.as_ref(), &parcel, &mut |_| 0),
        list
    );
    let preview = preview_arguments(&func, &parcel);
    assert!(
        preview.starts_with("(handle(1), [7, 7") && preview.ends_with("...") && preview.len() < 130,
        "{preview}"
    );
    assert!(preview_result(&func, &parcel).len() < 130);
}

#[test]
fn no_long_token_overflows_the_stack() {
    const MANY: usize = 200_000;
    for piece in ["x", "é", r"\n", r#"\"//'"#, r"\u{200b}"] {
        let text = format!("\"{}\"", piece.repeat(MANY));
        assert!(echo("string", &text).unwrap() == text, "{piece}");
        let unclosed = echo("string", &text[..text.len() - 1]).unwrap_err();
        assert!(unclosed.contains("a string is not closed"), "{unclosed}");
    }
    let comments = format!("{}7", "// it's \"é\n".repeat(MANY));
    assert_eq!(echo("u8", &comments).unwrap(), "7");
    let name = echo("word", &"a-".repeat(MANY)).unwrap_err();
    assert!(name.contains("a name is too long"), "{name}");
}

#[test]
fn a_long_string_is_read_as_a_short_one_is() {
    let long = "x".repeat(300);
    let ty = "tuple<char, char, char, char, string, char>";
    let value = format!(r#"('"', '\'', '/', 'é', "{long}", '"')"#);
    assert_eq!(echo(ty, &value).unwrap(), value);
    for bad in [r"\q", r"\é", r"\u{d800}", r"\u{1234567}", r"\u12"] {
        let refusal = echo("string", &format!("\"{long}{bad}\"")).unwrap_err();
        assert!(refusal.contains("invalid escape"), "{refusal}");
    }
    let refusal = echo("u8", &format!("\"{long}\"")).unwrap_err();
    assert!(refusal.contains("expected `u8`, found `\"xxx"), "{refusal}");
}
