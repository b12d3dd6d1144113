//! Tests inputs that are saved mails, with a sealed file as armor in the text or as an attachment.

use crate::common::*;
use crate::support::mail::*;
use crate::support::*;

#[test]
fn the_example_mails_decrypt_from_a_file_and_from_a_slow_pipe() {
    let sandbox = Sandbox::with_input_fixtures();
    for name in [
        "quoted_printable.eml",
        "text_and_html.eml",
        "html_only.eml",
        "word_joiner.txt",
        "dashes_in_windows_1252.txt",
    ] {
        sandbox.run(&format!("$DECRYPT {name}")).success().stdout(MESSAGE).stderr("");
        assert_eq!(
            sandbox.assert_success(&format!("dd bs=1 status=none <{name} | $DECRYPT")),
            MESSAGE
        );
    }
}

#[test]
fn a_mail_decrypts_in_every_mime_structure_and_file_format() {
    let sandbox = Sandbox::new();
    let armor = sandbox.assert_success("$ENCRYPT -a msg");
    let binary_file = sandbox.assert_success_bytes("$ENCRYPT msg");
    let armor_in_html = format!(
        "<head><style>p {{}}</style></head><div><p>{}</p></div>",
        armor.replace('\n', "<br>\n").replace('+', "&#43;").replace("N PI", "N&nbsp;<wbr>PI")
    );
    let html = build_base64_part("text/html", armor_in_html);
    // The greeting starts like the line that separates the mails of an mbox file.
    let greeting = build_text_part("From here on it is sealed.\n");
    let utf16_bytes: Vec<_> = armor.encode_utf16().flat_map(u16::to_be_bytes).collect();
    // Each run of hyphens becomes an em dash, a soft line break and an en dash.
    let armor_with_long_dashes = armor.replace('=', "=3D").replace("-----", "=97=\n=96");
    let contents = [
        // The armor is in the plain text.
        build_text_part(&armor),
        build_base64_part("text/plain", format!("Grüße\n{armor}")),
        build_base64_part("text/plain; charset=utf-16be", utf16_bytes),
        build_part("text/plain; charset=windows-1252", "Quoted-Printable", &armor_with_long_dashes),
        build_part("text/plain; charset=utf-7", "7bit", &armor.replace('+', "+-")),
        // A program has decoded the body, but has left the header as it was.
        build_part("text/plain", "quoted-printable", &armor),
        build_part("text/plain", "base64", &armor),
        // The armor is in the HTML. The plain text has all of the armor, none of it, or a part.
        html.clone(),
        build_multipart("alternative", &[&build_text_part(&armor), &html]),
        build_multipart("alternative", &[&greeting, &html]),
        build_multipart("alternative", &[&build_text_part(&armor[..100]), &html]),
        // The HTML has an empty comment, and a head with no end tag.
        build_base64_part("text/html", format!("<head><!----><p>{}", armor.replace('\n', "<br>"))),
        // The sealed file is attached.
        build_attachment(&binary_file),
        build_multipart(
            "mixed",
            &[&greeting, &build_attachment(&binary_file), &build_attachment("%PDF-1.4")],
        ),
        build_multipart("mixed", &[&greeting, &build_attachment(&armor)]),
        // The attachment has the wrong type or none, and the base64 has a footer after it.
        build_multipart(
            "mixed",
            &[&greeting, &build_base64_part("text/plain; charset=utf-8", &binary_file)],
        ),
        build_multipart(
            "mixed",
            &[&greeting, build_attachment(&binary_file).split_once('\n').unwrap().1],
        ),
        build_attachment(&binary_file) + "-- \nThe list's footer\n",
        // One boundary is the start of another.
        build_multipart(
            "mixed",
            &[&build_multipart("mixed2", &[&greeting, &build_attachment(&binary_file)])],
        ),
        // Two copies of the same sealed file count as one file.
        build_base64_part("text/plain", armor.repeat(2)),
        build_multipart("mixed", &[&build_text_part(&armor), &build_text_part(&armor)]),
        build_multipart("mixed", &[&build_text_part(&armor), &build_attachment(&armor)]),
        build_multipart(
            "mixed",
            &[&build_attachment(&binary_file), &build_attachment(&binary_file)],
        ),
        // The text has only the BEGIN line, so the attachment is used.
        build_multipart(
            "mixed",
            &[&build_text_part(&armor[..38]), &build_attachment(&binary_file)],
        ),
        // The armor is in another mail inside this mail.
        build_multipart("mixed", &[&greeting, &build_attachment(build_mail(&html))]),
        build_multipart(
            "mixed",
            &[&greeting, &build_part("message/rfc822", "7bit", &build_mail(&html))],
        ),
        build_multipart("digest", &[&format!("\n{}", build_mail(&build_text_part(&armor)))]),
        build_multipart(
            "digest",
            &[&format!("\n{}", build_mail(&greeting)), &format!("\n{}", build_mail(&html))],
        ),
        build_multipart("digest", &[&format!("\n{}", build_mail_with_attachment(&binary_file))]),
    ];
    assert_all_decrypt_to_message(&sandbox, &contents);
}

#[test]
fn an_attachment_works_with_range_verify_and_inspect() {
    let sandbox = Sandbox::with_big_file(100_000);
    sandbox.write("big.eml", build_mail_with_attachment(sandbox.read("big.piotp")));
    assert!(
        sandbox.assert_success_bytes("$DECRYPT big.eml --range 70000+9")
            == generate_plaintext(70_009)[70_000..]
    );
    assert_eq!(sandbox.assert_success("pi-otp verify $KEY big.eml"), "big.eml: OK\n");
    assert!(sandbox.assert_success("pi-otp inspect big.eml").contains(" 100000 bytes"));
}

#[test]
fn salvage_repairs_a_flipped_bit_in_the_header_of_an_attachment() {
    let sandbox = Sandbox::with_big_file(100_000);
    sandbox.flip_bit("big.piotp", 50);
    sandbox.write("big.eml", build_mail_with_attachment(sandbox.read("big.piotp")));
    sandbox.assert_warning("repaired 1 flipped bit", "$DECRYPT --salvage big.eml | cmp - big");
}

#[test]
fn a_mail_or_mbox_with_two_different_sealed_attachments_is_refused() {
    let sandbox = Sandbox::new();
    let first_attachment = build_attachment(sandbox.assert_success_bytes("$ENCRYPT msg"));
    let second_attachment = build_attachment(sandbox.assert_success_bytes("$ENCRYPT new"));
    let one_mail = build_mail(&build_multipart("mixed", &[&first_attachment, &second_attachment]));
    let mbox = format!(
        "{MBOX_FROM_LINE}{}\n{MBOX_FROM_LINE}{}",
        build_mail(&first_attachment),
        build_mail(&second_attachment)
    );
    assert_mail_is_refused(&sandbox, 2, "2 sealed files", &one_mail);
    assert_mail_is_refused(&sandbox, 2, "2 sealed files", &mbox);
}

#[test]
fn a_mail_with_truncated_armor_is_refused() {
    let sandbox = Sandbox::new();
    let armor = sandbox.assert_success("$ENCRYPT -a msg");
    assert_mail_is_refused(
        &sandbox,
        4,
        "no END line",
        &build_mail(&build_base64_part("text/plain", &armor[..150])),
    );
}

#[test]
fn a_mail_without_a_sealed_file_is_refused() {
    let mail = build_mail(&build_text_part("I forgot to attach it."));
    assert_mail_is_refused(&Sandbox::new(), 5, "a mail with no armor", &mail);
}

#[test]
fn a_mail_over_a_limit_is_refused_with_that_limit() {
    let sandbox = Sandbox::new();
    let attachment = build_attachment(sandbox.assert_success_bytes("$ENCRYPT msg"));
    let nested_headers = "Content-Type: Message/RFC822\n\n".repeat(200_000);
    let long_type = format!("text/plain{}", ";n*1=b".repeat(650));
    let long_fields = build_part(&long_type, "7bit", "");
    let encoded_level =
        "Content-Type: message/rfc822\nContent-Transfer-Encoding: quoted-printable\n\n";
    for (limit_message, content) in [
        ("32 levels", nested_headers.clone()),
        ("32 levels", build_base64_part("message/rfc822", &nested_headers)),
        ("10,000 parts", build_multipart("mixed", &[attachment.as_str(); 10_000])),
        (
            "10,000 parts",
            build_text_part(&sandbox.assert_success("$ENCRYPT -a msg").repeat(10_000)),
        ),
        ("header of more than 1 MiB", "a:\n".repeat(400_000) + &attachment),
        (
            "header of more than 1 MiB",
            build_multipart("mixed", &[&("a:\n".repeat(400_000) + &attachment)]),
        ),
        ("field of more than 4 KiB", build_part(&long_type.repeat(2), "7bit", "")),
        ("2 MiB of Content- fields", build_multipart("mixed", &[long_fields.as_str(); 600])),
        ("encoded mails within each other", encoded_level.repeat(8) + &"\nx".repeat(200_000)),
    ] {
        assert_mail_is_refused(&sandbox, 5, limit_message, &build_mail(&content));
    }
}

#[test]
fn a_mail_that_was_forwarded_eight_times_decrypts() {
    let sandbox = Sandbox::new();
    let mut forwarded_mail =
        build_mail_with_attachment(sandbox.assert_success_bytes("$ENCRYPT msg"));
    for level in 0..8 {
        let inner_part = build_base64_part("message/rfc822", &forwarded_mail);
        forwarded_mail = build_mail(&build_multipart(
            &format!("mixed{level}"),
            &[&build_text_part("See this."), &inner_part],
        ));
    }
    sandbox.write("mail", forwarded_mail);
    assert_eq!(sandbox.assert_success("$DECRYPT mail"), MESSAGE);
}

#[test]
fn an_attachment_with_no_transfer_encoding_keeps_its_bytes() {
    let sandbox = Sandbox::with_big_file(100_000);
    for line_end in ["\n", "\r\n"] {
        let text =
            build_mail(&build_multipart("mixed", &[&build_part("text/plain", "binary", "@@")]));
        let text = text.replace('\n', line_end);
        let (prefix, suffix) = text.split_once("@@").unwrap();
        sandbox.write(
            "mail",
            [prefix.as_bytes(), &sandbox.read("big.piotp"), suffix.as_bytes()].concat(),
        );
        sandbox.assert_success("$DECRYPT mail | cmp - big");
    }
}

#[test]
fn long_armor_decrypts_from_quoted_printable_and_from_html_in_utf16() {
    let sandbox = Sandbox::with_big_file(600_000);
    let armor = sandbox.assert_success("$ENCRYPT -a big");
    let with_soft_line_breaks = armor.replace('=', "=3D").replace('A', "=41=\n");
    let html: Vec<_> =
        armor.replace('\n', "<br>").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [
        build_part("text/plain", "quoted-printable", &with_soft_line_breaks),
        build_base64_part("text/html; charset=utf-16", html),
    ] {
        sandbox.write("mail", build_mail(&content));
        sandbox.assert_success("$DECRYPT mail | cmp - big");
    }
}

#[test]
fn salvage_saves_the_chunks_before_damage_in_a_mail() {
    let sandbox = Sandbox::with_big_file(100_000);
    let armor = build_text_part(&sandbox.assert_success("$ENCRYPT -a big"));
    for content in [&armor, &build_attachment(sandbox.read("big.piotp"))] {
        sandbox.write("mail", build_mail(&content[..50_001]));
        sandbox.assert_failure(
            4,
            "lost plaintext 32768 to the end",
            "$DECRYPT --salvage mail > out",
        );
        assert!(sandbox.read("out") == generate_plaintext(2 * PIECE_LEN));
    }
}

/// Returns the bytes of an Outlook `.msg` file, as far as pi-otp looks at them: the signature, and
/// the `streams` between zeros.
fn build_outlook_file(streams: &[&[u8]]) -> Vec<u8> {
    [&[&b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"[..]], streams].concat().join(&[0; 500][..])
}

#[test]
fn an_outlook_file_decrypts_only_if_it_has_one_message() {
    let sandbox = Sandbox::new();
    let [new_armor, old_armor] =
        ["msg", "new"].map(|name| sandbox.assert_success(&format!("$ENCRYPT -a {name}")));
    let encode_utf16 =
        |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    sandbox
        .write("one.msg", build_outlook_file(&[&encode_utf16(&new_armor), new_armor.as_bytes()]));
    assert_eq!(sandbox.assert_success("$DECRYPT one.msg"), MESSAGE);
    for streams in [
        &[&encode_utf16(&new_armor)[..], old_armor.as_bytes()][..],
        &[&encode_utf16(&new_armor[..150])],
        &[&encode_utf16(&old_armor), &sandbox.assert_success_bytes("$ENCRYPT msg")],
        &[b"Hello"],
    ] {
        sandbox.write("other.msg", build_outlook_file(streams));
        sandbox.assert_failure(5, "a mail that Outlook saved as .msg", "$DECRYPT other.msg");
    }
}

#[test]
fn a_mail_over_64_mib_is_refused_unless_it_is_only_plain_text() {
    let sandbox = Sandbox::new();
    let armor = sandbox.assert_success("$ENCRYPT -a msg");
    sandbox.write("plain", build_mail(&build_text_part(&armor)));
    sandbox.write(
        "encoded",
        build_mail(&build_multipart("mixed", &[&build_base64_part("text/plain", armor)])),
    );
    assert_eq!(sandbox.assert_success("truncate -s 64M encoded; cat encoded | $DECRYPT"), MESSAGE);

    let oversized_len = (64 << 20) + 1;
    sandbox.assert_success(&format!("truncate -s {oversized_len} plain encoded"));
    assert_eq!(sandbox.assert_success("$DECRYPT plain"), MESSAGE);
    assert_eq!(sandbox.assert_success("cat plain | $DECRYPT"), MESSAGE);
    sandbox.assert_failure(5, "over the limits", "$DECRYPT encoded");
    sandbox.assert_failure(5, "over the limits", "cat encoded | $DECRYPT");
}

#[test]
fn field_comments_and_invalid_base64_characters_are_ignored() {
    let sandbox = Sandbox::new();
    // Of three lengths in a row, one needs no padding in base64.
    for suffix in ["", "x", "xx"] {
        let attachment = build_attachment(
            sandbox.assert_success_bytes(&format!("(cat msg; printf '{suffix}') | $ENCRYPT")),
        );
        let mixed_part = build_multipart("mixed", &[&build_text_part("Here."), &attachment]);
        for content in [
            mixed_part.replace("boundary=mixed", "boundary=mixed (a (nested) \\) comment; \")"),
            mixed_part
                .replace("mixed;", "mixed(x);")
                .replace("boundary=mixed", "boundary=(x)\"mixed\""),
            mixed_part.replace("=mixed", "=a(b)").replace("--mixed", "--a(b)"),
            mixed_part.replace("=mixed", "=\"a (b)\" (c)").replace("--mixed", "--a (b)"),
            mixed_part.replace("base64", "base64 (x)"),
            mixed_part.replace("iVBJT1RQDQoB", "iV!BJT1\n***\nRQ-DQoB\u{a0}"),
            attachment.clone() + "\n________\nThe list's footer\n",
        ] {
            sandbox.write("mail", build_mail(&content));
            sandbox.run("$DECRYPT mail").success().stdout(format!("{MESSAGE}{suffix}")).stderr("");
        }
    }
}
