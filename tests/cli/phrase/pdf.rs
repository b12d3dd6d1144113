//! Tests `phrase book` with PDF files.

use crate::support::*;

/// The directory of the PDF files in Debian's package r-doc-pdf.
const PDF_DIRECTORY: &str = "/usr/share/R/doc/manual";

#[test]
fn the_encoding_flag_is_refused_for_a_pdf() {
    let sandbox = Sandbox::new();
    sandbox.write("book.txt", "%PDF-1.4");
    let line = "pi-otp phrase book book.txt --word 1 --count 1 --encoding latin1";
    sandbox.assert_failure(2, "takes no --encoding", line);
}

#[test]
fn a_pdf_causes_a_hint_to_install_poppler_if_pdftotext_is_missing() {
    let sandbox = Sandbox::new();
    sandbox.write("book", "%PDF-1.4\n");
    // The Windows build never finds this system's pdftotext, and its wrapper script needs PATH.
    let program = if is_wine() { "pi-otp".into() } else { format!("PATH=/nowhere '{PROGRAM}'") };
    sandbox.assert_failure(1, "poppler", &format!("{program} phrase book book --word 1 --count 1"));
}

#[test]
fn a_missing_pdf_is_reported_as_a_missing_file() {
    Sandbox::new().assert_failure(
        1,
        "No such file",
        "pi-otp phrase book missing.pdf --word 1 --count 1",
    );
}

#[test]
#[ignore = "needs pdftotext and Debian's r-doc-pdf"]
fn a_pdf_yields_the_same_words_as_pdftotext_from_a_file_and_from_a_pipe() {
    let sandbox = Sandbox::new();
    for (manual, page) in [("R-intro", 9), ("R-intro", 41), ("R-data", 12), ("R-lang", 30)] {
        // The name starts with a hyphen, which pdftotext must not parse as a flag.
        sandbox.assert_success(&format!("cp {PDF_DIRECTORY}/{manual}.pdf ./-x.pdf"));
        let text = sandbox.assert_success(&format!("pdftotext -f {page} -l {page} ./-x.pdf -"));
        let words: Vec<_> = text.split_whitespace().skip(30).take(12).collect();
        let expected = words.join(" ") + "\n";

        let command = format!("pi-otp phrase book --page {page} --word 31 --count 12");
        assert_eq!(sandbox.assert_success(&format!("{command} -- -x.pdf")), expected);
        assert_eq!(sandbox.assert_success(&format!("cat ./-x.pdf | {command} -")), expected);
    }
}

#[test]
#[ignore = "needs pdftotext and Debian's r-doc-pdf"]
fn a_page_past_the_end_of_a_pdf_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!("cp {PDF_DIRECTORY}/R-lang.pdf ./-x.pdf"));
    sandbox.assert_failure(2, "pages", "pi-otp phrase book ./-x.pdf --page 999 --word 1 --count 1");
}

#[test]
#[ignore = "needs pdftotext, qpdf and Debian's r-doc-pdf"]
fn encrypted_and_malformed_pdfs_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "qpdf --encrypt a b 256 -- {PDF_DIRECTORY}/R-data.pdf encrypted.pdf"
    ));
    sandbox.assert_success(&format!("head -c 9000 {PDF_DIRECTORY}/R-data.pdf > truncated.pdf"));
    sandbox.assert_success("cp msg text.pdf");
    for name in ["encrypted.pdf", "truncated.pdf", "text.pdf"] {
        let line = format!("pi-otp phrase book {name} --word 1 --count 1");
        sandbox.assert_failure(2, "broken, encrypted", &line).stdout("");
    }
}
