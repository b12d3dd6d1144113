//! Tests `stats`, which measures how evenly the byte values of its input are distributed.

use serde_json::{Value, json};

use crate::common::*;
use crate::support::*;

/// Writes `bytes` to the file `data`, and returns what `stats --json` reports for them.
fn compute_stats(sandbox: &Sandbox, bytes: &[u8]) -> Value {
    sandbox.write("data", bytes);
    serde_json::from_str(&sandbox.assert_success("cat data | pi-otp stats --json")).unwrap()
}

#[test]
fn equal_counts_of_all_byte_values_yield_no_deviation_and_full_entropy() {
    let sandbox = Sandbox::new();
    let uniform_bytes: Vec<u8> = (0..=255).chain(0..=255).collect();
    let mut stats = compute_stats(&sandbox, &uniform_bytes);

    // The serial correlation has no simple value for this input.
    stats.as_object_mut().unwrap().remove("serial_correlation").unwrap();
    let expected = json!({
        "bytes": 512, "mean_count": 2.0, "standard_deviation": 0.0,
        "coefficient_of_variation": 0.0, "chi_square": 0.0, "p_value": 1.0,
        "entropy_bits_per_byte": 8.0, "counts": vec![2; 256],
    });
    assert_eq!(stats, expected);
}

#[test]
fn two_alternating_bytes_yield_one_bit_of_entropy_and_a_correlation_of_minus_one() {
    let sandbox = Sandbox::new();
    let stats = compute_stats(&sandbox, &[0, 9].repeat(200_000));
    assert_eq!(stats["serial_correlation"], -1.0);
    assert_eq!(stats["entropy_bits_per_byte"], 1.0);
    assert_eq!(stats["p_value"], 0.0);
}

#[test]
fn an_undefined_statistic_is_null_in_json() {
    let sandbox = Sandbox::new();
    let empty_input_stats = compute_stats(&sandbox, b"");
    for key in [
        "coefficient_of_variation",
        "chi_square",
        "p_value",
        "entropy_bits_per_byte",
        "serial_correlation",
    ] {
        assert_eq!(empty_input_stats.get(key), Some(&Value::Null), "{key}");
    }
    assert_eq!(compute_stats(&sandbox, b"aaa").get("serial_correlation"), Some(&Value::Null));
}

#[test]
fn an_empty_input_puts_no_nan_in_the_report_or_the_svg() {
    let sandbox = Sandbox::new();
    assert!(!sandbox.assert_success("pi-otp stats /dev/null --svg svg; cat svg").contains("NaN"));
}

#[test]
fn the_report_fits_on_a_screen_of_24_lines_and_80_columns() {
    let sandbox = Sandbox::new();
    let report =
        sandbox.assert_success("pi-otp pad $KEY --binary -n 500kB | pi-otp stats --svg svg");
    // This is the mean count, 500,000 / 256.
    assert!(report.contains("1953.125"), "{report}");
    assert!(report.lines().count() <= 24, "{report}");
    assert!(report.lines().all(|line| line.chars().count() <= 80), "{report}");
}

#[test]
fn the_svg_has_its_labels_and_a_bar_for_each_byte_value() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("pi-otp pad $KEY --binary -n 500kB | pi-otp stats --svg svg");
    let svg = String::from_utf8(sandbox.read("svg")).unwrap();
    for label in [">byte value<", ">count<", "what chance allows"] {
        assert!(svg.contains(label), "{label}");
    }
    let bar_colour = "#3b6ea5";
    assert_eq!(svg.matches(bar_colour).count(), 256);
}

#[test]
#[ignore = "needs ent"]
fn the_statistics_agree_with_those_of_the_ent_program() {
    let sandbox = Sandbox::new();
    let pool = generate_test_pool();
    for input_bytes in [
        &pool[..],
        &pool[..3000],
        &pool[9..70_000],
        &generate_plaintext(300_000),
        MESSAGE.as_bytes(),
    ] {
        let stats = compute_stats(&sandbox, input_bytes);

        // `ent -t` prints a line of column names, and then a line of comma-separated values.
        let table = sandbox.assert_success("ent -t data");
        let ent_values: Vec<f64> =
            table.lines().nth(1).unwrap().split(',').map(|field| field.parse().unwrap()).collect();
        for (key, column) in [
            ("bytes", 1),
            ("entropy_bits_per_byte", 2),
            ("chi_square", 3),
            ("serial_correlation", 6),
        ] {
            let difference = stats[key].as_f64().unwrap() - ent_values[column];
            assert!(difference.abs() < 1e-6, "{key}: {stats} {table}");
        }

        // Only ent's long report has the p-value, as a percentage with two decimals.
        let report = sandbox.assert_success("ent data");
        let (before_unit, _) = report.split_once(" percent of the times").unwrap();
        let ent_percent: f64 = before_unit.rsplit(' ').next().unwrap().parse().unwrap();
        let percent = 100.0 * stats["p_value"].as_f64().unwrap();
        assert!((percent - ent_percent).abs() <= 0.0101, "{percent}: {report}");
    }
}

#[test]
fn hex_text_counts_as_the_bytes_that_it_spells() {
    let sandbox = Sandbox::new();
    let expected =
        sandbox.assert_success("pi-otp pad $KEY -n 100kB --binary | pi-otp stats --json");
    let text = sandbox
        .assert_success("pi-otp pad $KEY -n 100kB | fold -w 61 | tr a-c A-C | sed 's/$/\\r/'");
    for bytes in crate::common::encode_in_all_encodings(&text) {
        sandbox.write("hex", bytes);
        sandbox
            .run("pi-otp stats --json hex")
            .success()
            .stdout(expected.clone())
            .stderr(predicates::str::contains("is hex"));
    }
    sandbox
        .assert_note("the last digit is left out", "pi-otp digits 0 -n 101 | pi-otp stats >report");
}

#[test]
fn decimal_digits_other_text_and_binary_count_as_characters() {
    let sandbox = Sandbox::new();
    for (text, flag) in [("31415", ""), ("abcdg", ""), ("abcde", "--binary")] {
        let assert = sandbox.run(&format!("printf {text} | pi-otp stats --json {flag}")).success();
        assert.stdout(predicates::str::contains(r#""bytes":5,"#)).stderr("");
    }
}
