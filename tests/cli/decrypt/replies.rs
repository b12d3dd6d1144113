//! Tests which message is selected in a saved mail that has several, as a reply does.

use crate::support::mail::*;
use crate::support::*;

/// A new message with the plaintext [`MESSAGE`], and an older one, in the forms that a reply has.
struct ReplyMessages {
    new_armor: String,
    new_binary: Vec<u8>,
    old_armor: String,
    /// The old armor, with `> ` before each line.
    old_quoted: String,
}

impl ReplyMessages {
    fn new(sandbox: &Sandbox) -> Self {
        let old_armor = sandbox.assert_success("$ENCRYPT -a new");
        Self {
            new_armor: sandbox.assert_success("$ENCRYPT -a msg"),
            new_binary: sandbox.assert_success_bytes("$ENCRYPT msg"),
            old_quoted: quote_lines(&old_armor),
            old_armor,
        }
    }
}

fn quote_lines(text: &str) -> String {
    text.lines().map(|line| format!("> {line}\n")).collect()
}

/// Returns an HTML part. In `html`, each line end becomes `<br>`.
fn build_html_part(html: &str) -> String {
    build_base64_part("text/html", html.replace('\n', "<br>"))
}

#[test]
fn an_attachment_or_unquoted_armor_takes_precedence_over_quoted_armor() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_armor, new_binary, old_armor, old_quoted } =
        ReplyMessages::new(&sandbox);
    let blockquote = format!("<blockquote type=\"cite\"><div>{old_armor}</div></blockquote>");
    let quoted_per_line: String =
        old_armor.lines().map(|line| format!("<BLOCKQUOTE>{line}</BLOCKQUOTE>")).collect();
    let reply_html = build_html_part(&format!("<p>{new_armor}</p>{blockquote}"));
    let contents = [
        build_multipart("mixed", &[&build_text_part(&old_quoted), &build_attachment(&new_binary)]),
        build_multipart("mixed", &[&build_text_part(&old_quoted), &build_attachment(&new_armor)]),
        build_multipart("mixed", &[&build_html_part(&blockquote), &build_attachment(&new_binary)]),
        build_multipart(
            "mixed",
            &[&build_text_part(&old_quoted[..150]), &build_attachment(&new_binary)],
        ),
        build_text_part(&format!("{new_armor}\nYou wrote:\n{old_quoted}")),
        build_text_part(&format!("You wrote:\n{old_quoted}\n{new_armor}")),
        build_text_part(&format!("{}\n{new_armor}", &old_quoted[..150])),
        build_text_part(&format!("{old_quoted}{}{new_armor}", "A long letter.\n".repeat(5000))),
        // A mail of plain text needs no field about its content.
        format!("\n{old_quoted}\n{new_armor}"),
        format!("{new_armor}\n{old_quoted}"),
        reply_html.clone(),
        build_html_part(&format!("{blockquote}{new_armor}")),
        build_html_part(&format!("{quoted_per_line}{new_armor}")),
        build_html_part(&format!("{}{new_armor}", old_quoted.replace('>', "<span>&gt;</span>"))),
        // Only one version of the text marks the quotation.
        build_multipart(
            "alternative",
            &[&build_text_part(&format!("{new_armor}{old_armor}")), &reply_html],
        ),
        build_multipart(
            "alternative",
            &[
                &build_text_part(&format!("{new_armor}{old_quoted}")),
                &build_html_part(&format!("{new_armor}{old_armor}")),
            ],
        ),
    ];
    assert_all_decrypt_to_message(&sandbox, &contents);
}

#[test]
fn a_quoted_message_causes_a_warning() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_armor, old_armor, old_quoted, .. } = ReplyMessages::new(&sandbox);
    let age_file = build_attachment("age-encryption.org/v1\n-> X25519 abc\n");
    for content in [
        build_multipart("mixed", &[&build_text_part(&quote_lines(&new_armor)), &age_file]),
        // All armor is quoted, and the first is the newest.
        build_text_part(&quote_lines(&format!("{new_armor}{old_quoted}"))),
        build_html_part(&format!(
            "<blockquote>{new_armor}<blockquote>{old_armor}</blockquote></blockquote>"
        )),
    ] {
        for file in build_saved_mail_variants(&build_mail(&content)) {
            sandbox.write("mail", file);
            let warning =
                predicates::str::contains("warning: mail: the message comes from a quotation");
            sandbox.run("$DECRYPT -q mail").success().stdout(MESSAGE).stderr(warning);
        }
    }
}

#[test]
fn an_attachment_of_another_tool_causes_a_warning_beside_an_unmarked_quotation() {
    let sandbox = Sandbox::new();
    let text = build_text_part(&format!(
        "-----Original Message-----\n{}",
        sandbox.assert_success("$ENCRYPT -a msg")
    ));
    sandbox.write(
        "mail",
        build_mail(&build_multipart(
            "mixed",
            &[&text, &build_attachment("age-encryption.org/v1\n")],
        )),
    );
    sandbox.assert_warning("another tool", "$DECRYPT -q mail");
    let signature = build_attachment("-----BEGIN PGP SIGNATURE-----\n");
    assert_all_decrypt_to_message(&sandbox, &[build_multipart("signed", &[&text, &signature])]);
}

#[test]
fn a_message_after_the_last_boundary_is_detected() {
    let sandbox = Sandbox::new();
    sandbox.write("mail", build_mail_with_attachment(sandbox.assert_success_bytes("$ENCRYPT msg")));
    for second_message in ["$ENCRYPT new", "$ENCRYPT -a new"] {
        sandbox.assert_failure(
            2,
            "2 sealed files",
            &format!("(cat mail; {second_message}) | $DECRYPT"),
        );
    }
    assert_eq!(sandbox.assert_success("(cat mail; echo A footer) | $DECRYPT"), MESSAGE);
}

#[test]
fn a_damaged_message_never_falls_back_to_the_quoted_one() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_armor, new_binary, old_quoted, .. } = ReplyMessages::new(&sandbox);
    let quotation = build_text_part(&old_quoted);
    let attachment = build_attachment(&new_binary);
    let mut flipped_magic = new_binary.clone();
    flipped_magic[1] ^= 1;
    for damaged_part in [
        build_text_part(&new_armor[..150]),
        build_text_part(&new_armor.replacen('\n', "\n...", 1)),
        attachment[..attachment.len() - 30].to_owned(),
        attachment.replace("iVBJT1RQDQoBA", "iVBJT1RQDQoB!"),
        build_attachment(flipped_magic),
        // A conversion of line ends has changed the magic bytes.
        build_attachment([b"\x89PIOTP\n", &new_binary[8..]].concat()),
        build_base64_part("application/octet-stream; name*=utf-8''f%C3%BCr.PIOTP", ""),
    ] {
        for parts in [[&*quotation, &*damaged_part], [&*damaged_part, &*quotation]] {
            sandbox.write("mail", build_mail(&build_multipart("mixed", &parts)));
            sandbox.assert_failure(4, "damaged", "$DECRYPT mail").stdout("");
        }
    }
}

#[test]
fn a_message_without_its_begin_line_never_falls_back_to_the_quoted_one() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_armor, new_binary, old_armor, old_quoted } =
        ReplyMessages::new(&sandbox);
    let truncated_armor = &new_armor[38..];
    let reply = build_mail(&build_multipart(
        "mixed",
        &[&build_text_part(&old_quoted), &build_attachment(new_binary)],
    ));
    for saved_mail in [
        build_mail(&build_text_part(&format!("{truncated_armor}{old_quoted}"))),
        build_mail(&build_html_part(&format!(
            "{truncated_armor}<blockquote>{old_armor}</blockquote>"
        ))),
        build_mail(&build_text_part(&format!("{truncated_armor}{old_armor}"))),
        build_mail(&build_multipart(
            "mixed",
            &[&build_text_part(&old_quoted), &build_text_part(truncated_armor)],
        )),
        // With a title before it, the file is read as text and not as a mail.
        format!("The reply from Ann\n{reply}"),
    ] {
        assert_mail_is_refused(&sandbox, 4, "has no BEGIN line", &saved_mail);
    }
}

#[test]
fn two_messages_of_equal_precedence_are_refused() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_armor, new_binary, old_armor, old_quoted } =
        ReplyMessages::new(&sandbox);
    for content in [
        build_base64_part("text/plain", format!("{new_armor}{old_armor}")),
        build_multipart("mixed", &[&build_text_part(&new_armor), &build_text_part(&old_armor)]),
        build_multipart("mixed", &[&build_text_part(&old_armor), &build_attachment(&new_binary)]),
        build_multipart(
            "mixed",
            &[
                &build_text_part(&new_armor),
                &build_part("message/rfc822", "7bit", &build_mail(&build_text_part(&old_armor))),
            ],
        ),
        build_multipart(
            "alternative",
            &[&build_text_part(&new_armor), &build_html_part(&old_armor)],
        ),
        build_text_part(&(quote_lines(&new_armor) + &old_quoted)),
        build_text_part(&(quote_lines(&old_quoted) + &quote_lines(&new_armor))),
    ] {
        assert_mail_is_refused(&sandbox, 2, "2 sealed files", &build_mail(&content));
    }
}

#[test]
fn two_attachments_with_identical_slots_are_distinct_messages() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("pi-otp encrypt -R hybrid.pub msg new --output-dir out");
    let [first_attachment, second_attachment] =
        ["out/msg.piotp", "out/new.piotp"].map(|name| build_attachment(sandbox.read(name)));
    sandbox.write(
        "mail",
        build_mail(&build_multipart("mixed", &[&first_attachment, &second_attachment])),
    );
    sandbox.assert_failure(2, "2 sealed files", "pi-otp decrypt -i hybrid.key mail");
}

#[test]
fn the_old_message_is_not_opened_if_another_is_inside_an_attachment() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_binary, old_armor, old_quoted, .. } = ReplyMessages::new(&sandbox);
    for zip_attachment in [
        build_attachment([b"PK\x03\x04 and more", &new_binary[..]].concat()),
        build_attachment(b"PK\x03\x04 new.piotp, compressed"),
        build_base64_part("application/gzip; name=new.piotp.gz", b"\x1f\x8b\x08 compressed"),
    ] {
        for old_text in [&old_quoted, &old_armor] {
            let reply = build_mail(&build_multipart(
                "mixed",
                &[&build_text_part(old_text), &zip_attachment],
            ));
            assert_mail_is_refused(&sandbox, 2, "inside an attachment", &reply);
        }
    }
}

#[test]
fn the_program_itself_may_be_attached_beside_a_message() {
    let sandbox = Sandbox::new();
    let program_attachment =
        build_attachment(b"MZ, with the magic bytes \x89PIOTP\r\n and the suffix .piotp");
    sandbox.write(
        "mail",
        build_mail(&build_multipart(
            "mixed",
            &[&build_text_part(&sandbox.assert_success("$ENCRYPT -a msg")), &program_attachment],
        )),
    );
    assert_eq!(sandbox.assert_success("$DECRYPT mail"), MESSAGE);
}

#[test]
fn a_mail_truncated_before_its_attachment_is_refused() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_binary, old_quoted, .. } = ReplyMessages::new(&sandbox);
    let reply = build_mail(&build_multipart(
        "mixed",
        &[&build_text_part(&old_quoted), &build_attachment(new_binary)],
    ));
    let truncated_mail = &reply[..reply.find("application/").unwrap()];
    assert_mail_is_refused(&sandbox, 4, "the mail is truncated", truncated_mail);
}

#[test]
fn a_mailbox_with_a_message_and_a_different_quoted_one_is_refused() {
    let sandbox = Sandbox::new();
    let ReplyMessages { new_armor, old_armor, .. } = ReplyMessages::new(&sandbox);
    let mails = [old_armor, quote_lines(&new_armor)]
        .map(|text| MBOX_FROM_LINE.to_owned() + &build_mail(&build_text_part(&text)));
    assert_mail_is_refused(&sandbox, 2, "2 sealed files", &mails.join("\n"));
}
