//! Every kind of value, against the reading and writing that calls by name use.

use bindery::SystemService;

use super::*;

bindery::generate!(inline: "
    package test:values;
    interface all {
        enum color { red, dark-green }
        flags none { unused }
        flags few { read, write }
        flags many { a, b, c, d, e, f, g, h, i }
        variant shape { nothing, circle(f32), named(tuple<string, color>) }
        type shapes = list<shape>;
        record everything {
            numbers: tuple<u8, s8, u16, s16, u32, s32, u64, s64, f64>,
            %type: bool,
            self: char,
            few: few,
            many: many,
            shapes: shapes,
            maybe: option<option<u8>>,
            outcomes: list<result<u8, string>>,
            bare: result,
            bytes: list<u8>,
            fixed: list<s16, 2>,
            ages: map<string, u8>,
        }
        exchange: func(it: everything) -> everything;
    }");
use test::values::all::{self, Color, Everything, Few, Many, Shape};

const TEXT: &str = r#"{numbers: (255, -128, 65535, -2, 4294967295, -3, 18446744073709551615, -4, 0.5), type: true, self: 'é', few: {write}, many: {a, i}, shapes: [nothing, circle(1.5), named(("x", dark-green))], maybe: some(none), outcomes: [ok(1), err("no")], bare: err, bytes: [1, 2], fixed: [-1, 1], ages: [("a", 3)]}"#;

fn sample() -> Everything {
    Everything {
        numbers: (
            u8::MAX,
            i8::MIN,
            u16::MAX,
            -2,
            u32::MAX,
            -3,
            u64::MAX,
            -4,
            0.5,
        ),
        type_: true,
        self_: 'é',
        few: Few::WRITE,
        many: Many::A | Many::I,
        shapes: vec![
            Shape::Nothing,
            Shape::Circle(1.5),
            Shape::Named(("x".into(), Color::DarkGreen)),
        ],
        maybe: Some(None),
        outcomes: vec![Ok(1), Err("no".into())],
        bare: Err(()),
        bytes: vec![1, 2],
        fixed: [-1, 1],
        ages: vec![("a".into(), 3)],
    }
}

struct Exchange;

impl all::Server for Exchange {
    async fn exchange(&self, _: &Call, it: Everything) -> Everything {
        assert_eq!(it, sample());
        sample()
    }
}

#[tokio::test(start_paused = true)]
async fn each_is_read_and_written_as_its_text_is() {
    let host = TestHost::simulated("");
    host.publish(SystemService::new("app/all", all::object(Exchange)))
        .await
        .unwrap();
    let by_name = host.bind("app/all").await.unwrap();
    let answer = by_name.call_wave(&format!("exchange({TEXT})")).await;
    assert_eq!(answer.unwrap(), TEXT, "{}", host.log());
    let typed: all::Client = by_name.into_client().await.unwrap();
    assert_eq!(typed.exchange(&sample()).await.unwrap(), sample());
}
