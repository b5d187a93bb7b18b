use std::io::Cursor;

use proptest::prelude::*;

use super::*;
use crate::names::{Vocabulary, read_id};
use crate::testing::seeded;

fn table_with(bytes: impl Into<Vec<u8>>, options: &Options) -> Result<Table> {
    from_text(Box::new(Cursor::new(bytes.into())), options, &|name| ["id", "x"].contains(&name), &Notices::default())?
        .into_table()
}

/// The header, then each row's cells or its fault.
fn contents(bytes: impl Into<Vec<u8>>) -> Result<Vec<Vec<String>>> {
    let mut table = table_with(bytes, &Options::default())?;
    let mut all = vec![table.header.clone()];
    while let Some(rows) = table.next_rows()? {
        all.extend((0..rows.len()).map(|row| match rows.check(row, table.width()) {
            Ok(()) => rows.texts(row).map(str::to_owned).collect(),
            Err(error) => vec![error.to_string()],
        }));
    }
    Ok(all)
}

/// Reads `cells` as column `x` of a file, giving each value or error code.
fn column<T: ToString>(
    delimiter: char,
    cells: &[&str],
    option: &str,
    read: impl Fn(&Table, Cell) -> Result<Option<T>>,
) -> Vec<String> {
    let mut options = Options::default();
    option.split_once('=').into_iter().for_each(|(name, value)| options.set(name, value).unwrap());
    let text: String = cells.iter().map(|cell| format!("1{delimiter}\"{cell}\"\n")).collect();
    let table = table_with(format!("id{delimiter}x\n{text}"), &options).unwrap();
    table
        .sample_of(1)
        .map(|cell| {
            read(&table, cell).map_or_else(
                |error| error.code.name().into(),
                |value| value.map_or("missing".into(), |value| value.to_string()),
            )
        })
        .collect()
}

fn numbers(delimiter: char, cells: &[&str], option: &str) -> Vec<String> {
    column(delimiter, cells, option, |table, cell| table.number_format(1).read(cell))
}

fn months(cells: &[&str], option: &str) -> Vec<String> {
    column(',', cells, option, |table, cell| table.month_format(1).read(cell))
}

#[test]
fn ordinary_ways_of_saving_give_the_same_cells() {
    let clean = "id,x\n007,a b\nZoë Müller,2\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let variants: [Vec<u8>; 13] = [
        format!("\u{feff}{clean}").into(),
        utf16(&format!("\u{feff}{}", clean.replace(',', "\t")), u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(clean).0.into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.trim_end().into(),
        format!("sep=;\n{}", clean.replace(',', ";")).into(),
        clean.replace(',', " | ").into(),
        format!("Accounts, March; all regions\nid,2026-run\n\n{clean}").into(),
        clean.replace('\n', "\n\n  \n,\n").into(),
        "\"id\", \"x\"\n\"007\", \"a b\" \n\"Zoë Müller\",\"2\"".into(),
        format!("{clean}\x1a").into(),
    ];
    for variant in variants {
        assert_eq!(
            contents(variant.clone()).unwrap(),
            [["id", "x"], ["007", "a b"], ["Zoë Müller", "2"]],
            "{}",
            String::from_utf8_lossy(&variant)
        );
    }
}

#[test]
fn a_code_page_is_noticed_however_late_it_shows() {
    let notices = Notices::default();
    let text = format!("id,x\n{}Иванов Пётр Сергеевич,1\n", "1,2\n".repeat(400_000));
    let bytes = encoding_rs::WINDOWS_1251.encode(&text).0.into_owned();
    let mut table = from_text(Box::new(Cursor::new(bytes)), &Options::default(), &|name| name == "id", &notices)
        .unwrap()
        .into_table()
        .unwrap();
    let last = std::iter::from_fn(|| table.next_rows().unwrap()).last().unwrap();
    assert_eq!((last.cell(last.len() - 1, 0).text, last.number(last.len() - 1)), ("Иванов Пётр Сергеевич", 400_002));
    assert!(notices.take()[0].contains("windows-1251"));
}

#[test]
fn a_stray_byte_in_utf8_fails_its_own_id() {
    let rows = contents(["id,x\nZoë,1\nZo".as_bytes(), b"\xeb,2\n"].concat()).unwrap();
    assert_eq!(
        (read_id(&rows[1][0]), read_id(&rows[2][0]).unwrap_err().code.name(), read_id("=\"007\"")),
        (Ok("Zoë"), "wrong_encoding", Ok("007"))
    );
}

#[test]
fn a_shifted_or_unclosed_row_fails_alone() {
    let rows = contents("id,x,y\n1,1,234,\n2,\"open,3\n3,\"a \"\"b\"\"\nc\",4\n\n4,5\n5,6,7\n").unwrap();
    assert!(
        rows[1][0].starts_with("row 2: it has 4 cells")
            && rows[2][0].starts_with("row 3: a quote")
            && rows[4][0].starts_with("row 6: it has 2 cells"),
        "{rows:?}"
    );
    assert_eq!([&rows[3], &rows[5]], [&["3", "a \"b\"\nc", "4"], &["5", "6", "7"]]);
    assert_eq!(contents("id,x\n1,2,\n3,4,\n").unwrap()[2], ["3", "4", ""]);
}

#[test]
fn files_without_rows_or_line_ends_are_refused() {
    assert_eq!(contents(" \n").unwrap_err().code.name(), "empty_file");
    assert_eq!(contents(format!("id,x\n1,2\n{}", "9".repeat(3 << 20))).unwrap_err().row, Some(3));
}

#[test]
fn numbers_are_read_in_every_usual_dress() {
    let point = ["5.00E+05", "500,000.0", "$500,000", "5,00,000", "500 000", "500'000", "+5e5"];
    assert_eq!(numbers(',', &point, ""), ["500000"; 7]);
    assert_eq!(
        numbers(';', &["-1234,5", "-1.234,5", "\u{2212}1\u{a0}234,50 €", "(1.234,5)", "1234,5-", "-1,2345E+03"], ""),
        ["-1234.5"; 6]
    );
    assert_eq!(numbers(',', &["", "NA", ".", ".A", "NULL", "\\N", "nan", "#N/A"], ""), ["missing"; 8]);
    assert_eq!(
        numbers(',', &["inf", "1e999", "#DIV/0!", "about 5", "1.2.3", "12,34,5", "-", "1 2", "--1"], ""),
        ["not_a_number"; 9]
    );
    assert_eq!(numbers(',', &["TRUE", "false"], ""), ["1", "0"]);
}

#[test]
fn a_doubtful_number_is_settled_by_its_file_or_refused() {
    assert_eq!(numbers(',', &["1,234", "1.234", "7"], ""), ["ambiguous_number", "1.234", "7"]);
    assert_eq!(numbers(';', &["1,234", "1.234"], ""), ["ambiguous_number"; 2]);
    assert_eq!(numbers(';', &["1,234", "1.234", "0,125"], ""), ["1.234", "1234", "0.125"]);
    assert_eq!(numbers('\t', &["1,234", "1.234", "0.5"], ""), ["1234", "1.234", "0.5"]);
    assert_eq!(numbers(';', &["1,234", "0,5", "0.5"], ""), ["ambiguous_number", "0.5", "0.5"]);
    assert_eq!(numbers(';', &["1,234", "0,5"], "decimal=point"), ["1234", "ambiguous_number"]);
    assert_eq!(
        ["", "percent=fraction", "percent=points"].map(|option| numbers(',', &["4.1%"], option).remove(0)),
        ["ambiguous_number", "0.041", "4.1"]
    );
}

#[test]
fn months_are_read_in_every_usual_spelling() {
    let spellings = [
        "2026-03",
        "2026-3",
        "2026/03",
        "202603",
        "202603.0",
        "20260331",
        "2026M03",
        "2026m3",
        "03/2026",
        "3-2026",
        "03.2026",
        "Mar-26",
        "March 2026",
        "MAR2026",
        "31MAR2026",
        "31MAR2026:00:00:00",
        "31-Mar-26",
        "March 1st, 2026",
        "2026 Mar",
        "2026-03-31",
        "2026-03-31T23:59:59Z",
        "2026-03-01 00:00:00",
        "01.03.2026",
        "Mrz 26",
        "mars-26",
        "2026年3月",
    ];
    for spelling in spellings {
        assert_eq!(months(&[spelling], ""), ["2026-03"], "{spelling}");
    }
    assert_eq!(months(&["46082", "2026", "2026-13", "26-Mar", "2026.1", "Q1 2026", "12"], ""), ["not_a_month"; 7]);
}

#[test]
fn a_doubtful_date_is_settled_by_its_column_or_refused() {
    assert_eq!(months(&["03/04/2026", "04/04/2026"], ""), ["ambiguous_date", "2026-04"]);
    assert_eq!(months(&["03/04/2026", "30/04/2026 10:00"], ""), ["2026-04", "2026-04"]);
    assert_eq!(months(&["03/04/2026", "4/30/26"], ""), ["2026-03", "2026-04"]);
    assert_eq!(months(&["03/04/2026", "30/04/2026"], "dates=mdy"), ["2026-03", "ambiguous_date"]);
    assert_eq!(months(&["26-03-15"], ""), ["ambiguous_date"]);
}

#[test]
fn names_match_loosely_unless_that_would_confuse_two() {
    let names = Vocabulary::new(&["self employed", "Café", "none", "2", "A", "a", "1-30", "130"]);
    let cells =
        ["SELF_EMPLOYED", "Self\u{a0}Employed", "cafe\u{301}", "None", "2.0", "a", "Ａ", "1-30", "1 30", "employed"];
    assert_eq!(
        cells.map(|cell| names.find(cell)),
        [Some(0), Some(0), Some(1), Some(2), Some(3), Some(5), None, Some(6), Some(7), None]
    );
    let table = table_with("ID,As Of ,x,X,y,Y \n", &Options::default()).unwrap();
    assert_eq!(["id", "as_of", "x"].map(|name| table.find(name)), [Ok(Some(0)), Ok(Some(1)), Ok(Some(2))]);
    assert_eq!(table.find("y_").unwrap_err().code.name(), "repeated_column");
}

#[test]
fn a_series_takes_each_months_last_value_in_any_row_order() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "DATE,RATE\n2020-03-19,0.1\n2018-08-02,0.75\n2020-03-11,0.25\n2020-04-01,.\n").unwrap();
    let (points, notices) =
        read_series("bank_rate", |expected| open(file.path(), &Options::default(), expected)).unwrap();
    assert_eq!(
        points.iter().map(|(month, value)| format!("{month} {value}")).collect::<Vec<_>>(),
        ["2018-08 0.75", "2020-03 0.1"]
    );
    assert!(notices[0].contains("2020-04"));
    std::fs::write(&file, "date,rate\n2020-03,1\n2020-03,2\n").unwrap();
    assert_eq!(
        read_series("rate", |expected| open(file.path(), &Options::default(), expected)).unwrap_err().row,
        Some(3)
    );
}

#[test]
fn a_utc_time_that_is_another_month_locally_is_never_guessed() {
    // (text, the month in UTC, the month where it came from)
    for (text, utc, local) in [
        ("2025-11-30T23:00:00.000Z", "2025-11", "2025-12"), // Berlin, from JavaScript.
        ("2025-12-31 18:30:00+00", "2025-12", "2026-01"),   // Kolkata, from Postgres.
        ("2024-02-29 11:00 UTC", "2024-02", "2024-03"),     // Auckland.
        ("2026-02-28 15:00:00.000000 +00:00", "2026-02", "2026-03"), // Tokyo, from Parquet.
        ("2026-01-01T04:59:59.999Z", "2026-01", "2025-12"), // The end of the year in New York.
    ] {
        let read = ["", "times=utc", "times=local"].map(|option| months(&[text], option).remove(0));
        assert_eq!(read, ["ambiguous_date", utc, local], "{text}");
    }
    let certain = [
        "2024-02-01T00:00:00Z",
        "2024-02-01T05:00:00Z",
        "2024-02-01T23:59:59Z",
        "2024-02-28T23:00:00Z",
        "2024-02-29T00:00:00Z",
        "2024-02-29T18:07:31Z",
        "2024-02-29T23:59:59Z",
        "2024-02-29 23:00:00",
        "2024-02-29T23:00:00+01:00",
    ];
    for option in ["", "times=local"] {
        assert_eq!(months(&certain, option), ["2024-02"; 9]);
    }
}

#[test]
fn written_text_cannot_become_a_formula() {
    let written = |text| {
        let mut out = Vec::new();
        write::text(&mut out, text);
        String::from_utf8(out).unwrap()
    };
    let texts = ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", " =1", "a;=1", "007", "-12", "a,\"b\""];
    assert_eq!(
        texts.map(written),
        ["'=1+1", "'+1", "'-A1", "'@SUM(A1)", "\"'\t'=1\"", "' =1", "\"a;'=1\"", "007", "-12", "\"a,\"\"b\"\"\""]
    );
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn what_the_csv_crate_writes_reads_back_across_chunks(rows in prop::collection::vec(("[a-z]([a-zé,;\" \r\n]{0,30}[a-z])?", "[0-9]{1,9}"), 50..90)) {
        let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
        let mut want = vec![vec!["id".to_owned(), "x".to_owned()]];
        want.extend(rows.iter().cycle().take(120_000).map(|(id, x)| vec![id.clone(), x.clone()]));
        want.iter().for_each(|row| writer.write_record(row).unwrap());
        prop_assert!(contents(writer.into_inner().unwrap()).unwrap() == want);
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_written_number_reads_back_exactly(value in prop_oneof![prop::num::f64::NORMAL, 0.0..1.0, (0..100_000).prop_map(f64::from)], whole in -5..1100i64) {
        let mut out = b"x".to_vec();
        write::number(&mut out, value);
        out.push(b' ');
        write::integer(&mut out, whole);
        let text = String::from_utf8(out).unwrap();
        let (number, integer) = text[1..].split_once(' ').unwrap();
        prop_assert_eq!((number.parse(), integer.parse()), (Ok(value), Ok(whole)));
    }

    #[test]
    fn fuzz_any_text_gives_errors_or_finite_values(text in r#"(id|x|[,;\t"\r\n]|[0-9]{1,4}|[-./: eE%()$]|Mar|\PC){0,40}"#, noise in prop::collection::vec(any::<u8>(), 0..3)) {
        if let Ok(table) = table_with([text.as_bytes(), &noise].concat(), &Options::default()) {
            for column in 0..table.header.len() {
                for cell in table.sample_of(column) {
                    prop_assert!(table.number_format(column).read(cell).ok().flatten().is_none_or(f64::is_finite));
                    prop_assert!(table.month_format(column).read(cell).ok().flatten().is_none_or(|month| month.to_string().len() == 7));
                }
            }
        }
    }
}
