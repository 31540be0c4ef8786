//! Each function of wasi:keyvalue, and its limits.

use super::wasi_user::{NO_SPACE, WasiUser};

/// A guest for each version, on a host of its own, with a bucket open.
async fn both_versions(grants: &str) -> [WasiUser; 2] {
    [
        opened("draft", grants).await,
        opened("draft2", grants).await,
    ]
}

async fn opened(version: &str, grants: &str) -> WasiUser {
    let user = WasiUser::with(grants).await;
    user.gives(&format!(r#"open({version}, "b")"#), "ok").await;
    user
}

async fn set(user: &WasiUser, key: &str, length: usize) -> Result<(), String> {
    user.call("set", (key, "x".repeat(length))).await
}

async fn page(user: &WasiUser, cursor: Option<String>) -> (Vec<String>, Option<String>) {
    let page: Result<_, String> = user.call("list-keys", (cursor,)).await;
    page.unwrap()
}

/// Sets this many keys, whose order in time is not their order as text.
async fn set_keys(user: &WasiUser, count: usize) -> Vec<String> {
    let keys: Vec<_> = (0..count).rev().map(|n| n.to_string()).collect();
    let entries: Vec<_> = keys.iter().map(|key| (key, "")).collect();
    let set: Result<(), String> = user.call("set-many", (entries,)).await;
    set.unwrap();
    keys
}

#[track_caller]
fn assert_other<T>(result: Result<T, String>, words: &str) {
    let error = result.err().expect("it fails");
    assert!(
        error.starts_with("Other(") && error.contains(words),
        "{error}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_value_is_set_replaced_and_deleted() {
    for user in both_versions("").await {
        for (call, result) in [
            (r#"get("k")"#, "ok(none)"),
            (r#"exists("k")"#, "ok(false)"),
            (r#"delete("k")"#, "ok"),
            ("list-keys(none)", "ok(([], none))"),
            (r#"set("k", "one")"#, "ok"),
            (r#"get("k")"#, r#"ok(some("one"))"#),
            (r#"set("k", "")"#, "ok"),
            (r#"get("k")"#, r#"ok(some(""))"#),
            (r#"exists("k")"#, "ok(true)"),
            ("list-keys(none)", r#"ok((["k"], none))"#),
            (r#"delete("k")"#, "ok"),
            (r#"get("k")"#, "ok(none)"),
            (r#"exists("k")"#, "ok(false)"),
        ] {
            user.gives(call, result).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn batches_keep_their_order_and_their_gaps() {
    for user in both_versions("").await {
        for (call, result) in [
            (r#"set-many([("a", "0"), ("b", "2"), ("a", "1")])"#, "ok"),
            (
                r#"get-many(["b", "x", "a", "b"])"#,
                r#"ok([some("2"), none, some("1"), some("2")])"#,
            ),
            (r#"delete-many(["a", "x", "a"])"#, "ok"),
            ("set-many([])", "ok"),
            ("delete-many([])", "ok"),
            ("get-many([])", "ok([])"),
            (r#"get-many(["a", "b"])"#, r#"ok([none, some("2")])"#),
        ] {
            user.gives(call, result).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn any_text_names_a_bucket_or_a_key_and_both_versions_see_it() {
    let user = WasiUser::with("").await;
    let names = [
        "", "a", "A", "a\0b", "a ", "../a", "1", "01", "1.0", "'; --", "%", "é", "e\u{301}",
    ];
    for (bucket, name) in names.into_iter().enumerate() {
        assert_eq!(
            user.call::<Result<(), String>>("open", ("draft", name))
                .await,
            Ok(())
        );
        for (key, name) in names.into_iter().enumerate() {
            set(&user, name, bucket * 100 + key).await.unwrap();
        }
    }
    for (bucket, name) in names.into_iter().enumerate() {
        assert_eq!(
            user.call::<Result<(), String>>("open", ("draft2", name))
                .await,
            Ok(())
        );
        assert_eq!(page(&user, None).await.0, names);
        let values: Result<Vec<Option<String>>, String> =
            user.call("get-many", (&names[..],)).await;
        let lengths = values.unwrap().into_iter().map(|it| it.unwrap().len());
        assert!(
            lengths.eq((bucket * 100..).take(names.len())),
            "in {name:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_come_a_thousand_at_a_time_and_oldest_first() {
    for user in both_versions("").await {
        let keys = set_keys(&user, 2001).await;
        let mut cursor = None;
        for expected in keys.chunks(1000) {
            let (listed, next) = page(&user, cursor).await;
            assert_eq!(listed, expected);
            cursor = next;
        }
        assert_eq!(cursor, None);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn changing_the_listed_keys_neither_skips_nor_repeats_any() {
    for user in both_versions("").await {
        let keys = set_keys(&user, 1500).await;
        let (first, cursor) = page(&user, None).await;
        set(&user, &first[0], 1).await.unwrap();
        let deleted: Result<(), String> = user.call("delete-many", (&first[1..],)).await;
        deleted.unwrap();
        assert_eq!(page(&user, cursor).await, (keys[1000..].into(), None));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_made_up_cursor_harms_nobody() {
    let [draft, draft2] = both_versions("").await;
    set_keys(&draft, 3).await;
    assert_eq!(
        page(&draft, Some(u64::MAX.to_string())).await,
        (Vec::new(), None)
    );
    let listed: Result<(Vec<String>, Option<String>), _> =
        draft2.call("list-keys", (Some("x"),)).await;
    assert_other(listed, "cursor");
}

#[tokio::test(flavor = "multi_thread")]
async fn each_version_keeps_a_counter_in_its_own_form() {
    let [draft, draft2] = both_versions("").await;
    draft
        .gives(r#"increment("n", 21, 2)"#, "ok([21, 42])")
        .await;
    draft.gives(r#"get("n")"#, r#"ok(some("42"))"#).await;
    draft.gives(r#"set("n", "7")"#, "ok").await;
    draft.gives(r#"increment("n", 0, 1)"#, "ok([7])").await;

    draft2
        .gives(r#"increment("n", -1, 2)"#, "ok([-1, -2])")
        .await;
    draft2.gives(r#"increment("n", 67, 1)"#, "ok([65])").await;
    draft2
        .gives(
            r#"get("n")"#,
            &format!(r#"ok(some("A{}"))"#, r"\\x00".repeat(7)),
        )
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_increment_that_overflows_or_finds_no_number_changes_nothing() {
    let [draft, draft2] = both_versions("").await;
    // To the draft, -1 is the largest number.
    for (user, limit, step) in [
        (&draft, -1, 1),
        (&draft2, i64::MAX, 1),
        (&draft2, i64::MIN, -1),
    ] {
        let increment =
            |key, delta: i64| user.call::<Result<Vec<i64>, _>>("increment", (key, delta, 1));
        user.gives(r#"delete("n")"#, "ok").await;
        assert_eq!(increment("n", limit).await, Ok(vec![limit]));
        assert_other(increment("n", step).await, "overflow");
        assert_eq!(increment("n", 0).await, Ok(vec![limit]));

        user.gives(r#"set("text", "word")"#, "ok").await;
        assert_other(increment("text", 1).await, "");
        user.gives(r#"get("text")"#, r#"ok(some("word"))"#).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_swap_fails_after_another_write_and_can_be_tried_again() {
    let user = opened("draft2", "").await;
    for (call, result) in [
        (r#"watch("k")"#, "ok(none)"),
        (r#"swap("1")"#, "ok"),
        (r#"watch("k")"#, r#"ok(some("1"))"#),
        (r#"set("k", "2")"#, "ok"),
        (r#"swap("3")"#, r#"err("CasFailed(2)")"#),
        (r#"set("unrelated", "")"#, "ok"),
        (r#"swap("3")"#, "ok"),
        (r#"watch("k")"#, r#"ok(some("3"))"#),
        (r#"delete("k")"#, "ok"),
        (r#"swap("4")"#, r#"err("CasFailed()")"#),
        (r#"set("k", "")"#, "ok"),
        (r#"swap("4")"#, r#"err("CasFailed()")"#),
        // The `cas` outlives the handle of its bucket.
        (r#"open(draft2, "other")"#, "ok"),
        (r#"swap("4")"#, "ok"),
        (r#"open(draft2, "b")"#, "ok"),
        (r#"get("k")"#, r#"ok(some("4"))"#),
    ] {
        user.gives(call, result).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_or_a_name_may_take_4_kib() {
    let (longest, too_long) = ("é".repeat(2048), "é".repeat(2048) + "x");
    for version in ["draft", "draft2"] {
        let user = WasiUser::with("").await;
        assert_other::<()>(user.call("open", (version, &too_long)).await, "");
        assert_eq!(
            user.call::<Result<(), String>>("open", (version, &longest))
                .await,
            Ok(())
        );
        set(&user, &longest, 1).await.unwrap();
        assert_other(set(&user, &too_long, 1).await, "");
        let entries = vec![("short", ""), (&too_long, "")];
        assert_other::<()>(user.call("set-many", (entries,)).await, "");
        assert_eq!(page(&user, None).await.0, [&*longest]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_get_many_returns_no_more_than_a_message() {
    for user in both_versions("limits.message = '1 MiB'").await {
        set(&user, "k", 100 << 10).await.unwrap();
        let get =
            |times| user.call::<Result<Vec<Option<String>>, _>>("get-many", (vec!["k"; times],));
        assert_eq!(get(9).await.unwrap().len(), 9);
        assert_other(get(11).await, "limits.message");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_does_not_fit_changes_nothing() {
    for user in both_versions("limits.data = '1 MiB'").await {
        user.gives(r#"set("k", "old")"#, "ok").await;
        assert_other(set(&user, "k", 2 << 20).await, "limits.data");
        let large = "x".repeat(600 << 10);
        let entries = vec![("k", "new"), ("first", &large), ("second", &large)];
        assert_other::<()>(user.call("set-many", (entries,)).await, "limits.data");
        user.gives(
            r#"get-many(["k", "first", "second"])"#,
            r#"ok([some("old"), none, none])"#,
        )
        .await;
        set(&user, "k", 600 << 10).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_store_and_the_files_share_one_limit_and_deleting_frees_it() {
    let user = opened("draft2", "limits.data = '4 MiB'").await;
    let write = r#"make-file("/data/file", 3000000)"#;
    for _ in 0..3 {
        set(&user, "k", 3_000_000).await.unwrap();
        user.gives(write, NO_SPACE).await;
        user.gives(r#"delete("k")"#, "ok").await;
        user.gives(write, "ok").await;
        assert_other(set(&user, "k", 3_000_000).await, "limits.data");
        user.gives(r#"remove-file("/data/file")"#, "ok").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_that_is_full_can_be_read_and_emptied() {
    let user = opened("draft2", "limits.data = '1 MiB'").await;
    let mut count = 0;
    while set(&user, &count.to_string(), 10_000).await.is_ok() {
        count += 1;
        assert!(count <= 104, "the limit does not hold");
    }
    assert!(count >= 70, "only {count} values fit");
    let keys = page(&user, None).await.0;
    assert_eq!(keys.len(), count);
    assert_eq!(
        user.call::<Result<(), String>>("delete-many", (keys,))
            .await,
        Ok(())
    );
    set(&user, "large", 700_000).await.unwrap();
}
