//! Tests encryption to public keys: the text form of keys, the version 2 header, and which
//! identities open a file.

use std::assert_matches;
use std::io::{Cursor, Read, Seek, SeekFrom, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use bech32::{Bech32, Bech32m, Hrp};
use curve25519_dalek::constants::{ED25519_BASEPOINT_POINT, EIGHT_TORSION};
use pi_otp::KeyKind::{MlKem768X25519, X25519};
use pi_otp::{Cost, Error, Header, Identity, Key, Pool, Reader, Recipient, Writer};

use crate::common::*;
use crate::support::{Outcome::*, *};

/// The length in bytes of the part of a version 2 header that comes before the slots.
const LEN_BEFORE_SLOTS: usize = 16;
/// The length in bytes of the part of a version 2 header that comes after the slots: the checksum,
/// the file salt and the commitment.
const LEN_AFTER_SLOTS: usize = 60;
/// The length in bytes of the checksum in a header.
const CHECKSUM_LEN: usize = 4;
/// The length in bytes of the start of a slot, which gives its kind and the length of its body.
const SLOT_PREFIX_LEN: usize = 3;
/// The length in bytes of a whole slot for an X25519 recipient.
const X25519_SLOT_LEN: usize = SLOT_PREFIX_LEN + 80;
/// The length in bytes of a whole slot for an MLKEM768-X25519 recipient.
const HYBRID_SLOT_LEN: usize = SLOT_PREFIX_LEN + 1168;

/// Returns the identity of the test key called `name` in `fixtures/recipients.json`.
fn load_identity(name: &str) -> Identity {
    match name {
        "ssh" => Identity::from_ed25519_seed(&get_seed(name)),
        _ => get_age_identity(name).parse().unwrap(),
    }
}

/// Encrypts `plaintext` to `recipients`, and returns the sealed file.
fn seal_to_recipients(recipients: &[Recipient], plaintext: &[u8]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), &Key::for_recipients(recipients).unwrap()).unwrap();
    writer.write_all(plaintext).unwrap();
    writer.finish().unwrap()
}

/// Generates two random identities: an X25519 one and an MLKEM768-X25519 one.
fn generate_identity_of_each_kind() -> [Identity; 2] {
    [X25519, MlKem768X25519].map(|kind| Identity::generate(kind).unwrap())
}

/// Returns a sealed file with an empty plaintext. Its first slot is for the test key `x25519`, and
/// its second slot is for the test key `hybrid`.
fn seal_empty_file_with_two_slots() -> Vec<u8> {
    seal_to_recipients(
        &[load_identity("x25519").recipient(), load_identity("hybrid").recipient()],
        b"",
    )
}

/// Decrypts the sealed `file` with whichever of `identities` opens it, and returns the plaintext.
fn decrypt_with_identities(identities: &[Identity], file: &[u8]) -> Result<Vec<u8>, Error> {
    let (header, body) = pi_otp::open(file)?;
    let mut plaintext = Vec::new();
    let key = Key::for_identities(&header, identities)?;
    Reader::new(body, &header, &key)?.read_to_end(&mut plaintext)?;
    Ok(plaintext)
}

/// Writes `bytes` as age writes a key: in Bech32, after `prefix`. The bytes do not have to be a
/// valid key.
fn format_age_key(prefix: &str, bytes: &[u8]) -> String {
    bech32::encode::<Bech32>(Hrp::parse(prefix).unwrap(), bytes).unwrap()
}

/// Writes `point` as an OpenSSH Ed25519 public key. The bytes do not have to be a valid point.
fn format_ssh_key(point: &[u8]) -> String {
    let key_blob = [&b"\0\0\0\x0bssh-ed25519\0\0\0\x20"[..], point].concat();
    format!("ssh-ed25519 {}", BASE64_STANDARD.encode(key_blob))
}

#[test]
fn the_test_keys_are_parsed_and_printed_in_their_known_text_form() {
    for name in ["x25519", "hybrid", "ssh", "stranger"] {
        let parsed_recipient: Recipient = get_recipient(name).parse().unwrap();
        assert_eq!(parsed_recipient, load_identity(name).recipient());
        assert_eq!(parsed_recipient.to_string(), get_recipient(name));
        assert_eq!(load_identity(name).recipient().to_string(), get_recipient(name));
        assert_eq!(parsed_recipient.kind(), if name == "hybrid" { MlKem768X25519 } else { X25519 });
        assert_eq!(format!("{:?}", load_identity(name)), "Identity(..)");

        let mut text = Vec::new();
        load_identity(name).write_secret(&mut text).unwrap();
        let text = String::from_utf8(text).unwrap();
        assert_eq!(text.parse::<Identity>().unwrap().recipient(), parsed_recipient);
        // The seed of an SSH key is hashed to get its scalar, so that identity has another text.
        assert_eq!(text == get_age_identity(name), name != "ssh");
    }
}

#[test]
fn a_recipient_that_no_identity_can_have_is_invalid() {
    let mixed_order = ED25519_BASEPOINT_POINT + EIGHT_TORSION[1];
    let base_point = ED25519_BASEPOINT_POINT.to_montgomery().0;
    // The helpers produce valid keys from a valid point.
    assert!(format_age_key("age", &base_point).parse::<Recipient>().is_ok());
    assert!(format_ssh_key(&ED25519_BASEPOINT_POINT.compress().0).parse::<Recipient>().is_ok());

    let mut high_bit = base_point;
    high_bit[31] |= 0x80;
    // As an X25519 coordinate, 2 is on the twist of the curve. As an Ed25519 coordinate, 2 belongs
    // to no point.
    let mut coordinate_two = [0; 32];
    coordinate_two[0] = 2;
    let mut invalid_keys = vec![
        format_age_key("age", &high_bit),
        format_age_key("age", &coordinate_two),
        format_ssh_key(&coordinate_two),
    ];
    // These points are outside the subgroup of prime order, or are the neutral point.
    for point in EIGHT_TORSION.into_iter().chain([mixed_order]) {
        invalid_keys.extend([
            format_age_key("age", &point.to_montgomery().0),
            format_ssh_key(&point.compress().0),
        ]);
    }
    // These keys have a wrong length, a wrong prefix or the wrong kind of checksum.
    invalid_keys.extend([
        format_age_key("age", &base_point[1..]),
        format_age_key("age1pq", &base_point),
        format_age_key("age1tag", &base_point),
        format_ssh_key(&[1]),
    ]);
    invalid_keys.push(bech32::encode::<Bech32m>(Hrp::parse("age").unwrap(), &base_point).unwrap());
    // These texts are incomplete, of an unsupported type, too long, or a secret key.
    invalid_keys.extend(["", "age1", "ssh-ed25519", "ssh-rsa AAAA"].map(String::from));
    invalid_keys.extend([get_recipient("x25519") + " more", get_age_identity("x25519")]);
    for text in invalid_keys {
        let error = text.parse::<Recipient>().unwrap_err();
        // The message must not repeat the text, because the text may be a secret key.
        assert!(text.len() < 20 || !error.to_string().contains(&text[12..]));
        assert_eq!(to_outcome(Err::<(), _>(error)), Invalid);
    }
}

#[test]
fn a_key_with_one_wrong_character_is_rejected() {
    let change_character = |text: &str, offset: usize| {
        let replacement = if text[offset..].starts_with('2') { "3" } else { "2" };
        [&text[..offset], replacement, &text[offset + 1..]].concat()
    };
    for text in [get_recipient("x25519"), get_recipient("hybrid")] {
        assert!(
            (0..text.len())
                .all(|offset| change_character(&text, offset).parse::<Recipient>().is_err())
        );
    }
    for text in [get_age_identity("x25519"), get_age_identity("hybrid")] {
        assert!(
            (0..text.len())
                .all(|offset| change_character(&text, offset).parse::<Identity>().is_err())
        );
    }
}

#[test]
fn an_identity_of_the_wrong_length_is_invalid() {
    assert_eq!(
        to_outcome(format_age_key("age-secret-key-", &[1; 31]).parse::<Identity>()),
        Invalid
    );
}

#[test]
fn only_the_identities_of_the_recipients_decrypt_a_file() {
    let own_identities = generate_identity_of_each_kind();
    let other_identities = generate_identity_of_each_kind();
    let file = seal_to_recipients(
        &own_identities.each_ref().map(Identity::recipient),
        &generate_plaintext(40_000),
    );
    let header_len = LEN_BEFORE_SLOTS + X25519_SLOT_LEN + HYBRID_SLOT_LEN + LEN_AFTER_SLOTS;
    assert_eq!(file.len(), header_len + 40_000 + 3 * TAG_LEN);
    for one_identity in own_identities.chunks(1) {
        assert!(
            decrypt_with_identities(one_identity, &file).unwrap() == generate_plaintext(40_000)
        );
    }
    assert_eq!(to_outcome(decrypt_with_identities(&other_identities, &file)), WrongKey);
    assert_eq!(to_outcome(decrypt_with_identities(&[], &file)), WrongKey);
}

#[test]
fn a_reader_can_seek_in_a_file_for_recipients() {
    let identities = generate_identity_of_each_kind();
    let file = seal_to_recipients(
        &identities.each_ref().map(Identity::recipient),
        &generate_plaintext(40_000),
    );
    let (header, body) = pi_otp::open(Cursor::new(&file)).unwrap();
    let key = Key::for_identities(&header, &identities).unwrap();
    let mut reader = Reader::new(body, &header, &key).unwrap();
    reader.seek(SeekFrom::End(-5)).unwrap();
    let mut last_bytes = Vec::new();
    reader.read_to_end(&mut last_bytes).unwrap();
    assert_eq!(last_bytes, generate_plaintext(40_000)[39_995..]);
}

#[test]
fn a_truncated_header_or_any_flipped_header_bit_is_damage() {
    let intact_file = seal_empty_file_with_two_slots();
    let header_len = intact_file.len() - TAG_LEN;
    for bit_index in 0..8 * header_len {
        let mut file = intact_file.clone();
        file[bit_index / 8] ^= 1 << (bit_index % 8);
        assert_eq!(to_outcome(pi_otp::open(&file[..])), Damaged, "bit {bit_index}");
    }
    assert!((1..header_len).all(|len| to_outcome(Header::read(&intact_file[..len])) == Damaged));
}

#[test]
fn the_commitment_detects_a_change_to_another_recipients_slot_or_to_the_salt() {
    let intact_file = seal_empty_file_with_two_slots();
    let header_len = intact_file.len() - TAG_LEN;
    let slots_end = header_len - LEN_AFTER_SLOTS;
    let second_slot_body = LEN_BEFORE_SLOTS + X25519_SLOT_LEN + SLOT_PREFIX_LEN..slots_end;
    let salt_and_commitment = slots_end + CHECKSUM_LEN..header_len;
    for offset in second_slot_body.step_by(50).chain(salt_and_commitment) {
        let mut file = intact_file.clone();
        file[offset] ^= 1;
        fix_header_checksum(&mut file);
        assert_eq!(
            to_outcome(decrypt_with_identities(&[load_identity("x25519")], &file)),
            Damaged,
            "byte {offset}"
        );
    }
}

#[test]
fn a_slots_length_out_of_range_is_rejected_before_the_slots_are_read() {
    const MAX_SLOTS_LEN: u32 = 1 << 20;
    // Any read after the length field gives an I/O error.
    let read_header = |slots_len: u32| {
        let header_prefix = [&b"\x89PIOTP\r\n\x02\0\0\0"[..], &slots_len.to_be_bytes()].concat();
        Header::read(header_prefix.chain(FailingReader(1)))
    };
    assert_eq!(to_outcome(read_header(2)), Damaged);
    assert_eq!(to_outcome(read_header(MAX_SLOTS_LEN + 1)), Damaged);
    assert_matches!(read_header(MAX_SLOTS_LEN), Err(Error::Io(_)));
}

#[test]
fn a_file_has_1_to_512_recipients_and_duplicates_count_once() {
    let identities: Vec<_> = (0..513).map(|_| Identity::generate(X25519).unwrap()).collect();
    let recipients: Vec<_> = identities.iter().map(Identity::recipient).collect();
    assert_eq!(to_outcome(Key::for_recipients(&recipients)), Invalid);
    assert_eq!(to_outcome(Key::for_recipients(&[])), Invalid);
    let file = seal_to_recipients(&[&recipients[1..], &recipients[1..]].concat(), b"hello");
    assert_eq!(Header::read(&file[..]).unwrap().slots(), [Some(X25519); 512]);
    assert_eq!(decrypt_with_identities(&identities[512..], &file).unwrap(), b"hello");
}

#[test]
fn a_version_2_header_gives_its_parameters_and_lists_unknown_slots() {
    let file = std::fs::read(get_fixture_path("recipients/unknown_kind_first.piotp")).unwrap();
    let header = Header::read(&file[..]).unwrap();
    assert_eq!((header.version(), header.rounds(), header.needs_pool_file()), (2, 1, false));
    assert_eq!((header.cost(), header.lanes()), (Cost::default(), 4));
    assert_eq!(header.slots(), [None, Some(X25519)]);
    // The file has one chunk, with 100 bytes of plaintext and a tag.
    assert_eq!(header.plaintext_len(116).unwrap(), 100);
    // A chunk cannot be shorter than a tag. The error points to the end of the header.
    let [file_offset, _, _] = get_damage_location(header.plaintext_len(15).unwrap_err());
    assert_eq!(file_offset, Some(file.len() - 116));
}

#[test]
fn a_version_1_header_has_no_slots() {
    assert_eq!(Header::read(&seal_plaintext(b"")[..]).unwrap().slots(), []);
}

#[test]
fn a_passphrase_does_not_open_version_2_and_an_identity_does_not_open_version_1() {
    let header =
        Header::read(&seal_to_recipients(&[load_identity("x25519").recipient()], b"")[..]).unwrap();
    let with_passphrase =
        Key::for_header(&header, &to_passphrases(["hush"]), &Pool::pi(), to_thread_count(1));
    assert_eq!(to_outcome(with_passphrase), WrongKey);
    assert_eq!(to_outcome(KEY.unlock(&header)), WrongKey);
    assert_eq!(
        to_outcome(decrypt_with_identities(&[load_identity("x25519")], &seal_plaintext(b""))),
        WrongKey
    );
}

#[test]
fn the_key_of_one_file_does_not_open_another_file_for_the_same_recipient() {
    let recipients = [load_identity("x25519").recipient()];
    let header = Header::read(&seal_to_recipients(&recipients, b"")[..]).unwrap();
    let other_header = Header::read(&seal_to_recipients(&recipients, b"")[..]).unwrap();
    let key = Key::for_identities(&header, &[load_identity("x25519")]).unwrap();
    assert_eq!(to_outcome(key.unlock(&other_header)), WrongKey);
    assert_ne!(header.key_id(), other_header.key_id());
}

#[test]
fn the_one_call_functions_open_only_a_file_for_one_of_the_identities() {
    use pi_otp::{Error, Identity, KeyKind, decrypt_with_identities, encrypt_for_recipients};
    let identities = [KeyKind::X25519; 3].map(|kind| Identity::generate(kind).unwrap());
    let plaintext = generate_plaintext(40_000);
    let recipients = [identities[0].recipient(), identities[1].recipient()];
    let sealed_bytes = encrypt_for_recipients(&plaintext, &recipients).unwrap();
    assert!(decrypt_with_identities(&sealed_bytes, &identities[1..]).unwrap() == plaintext);
    let passphrase_file = std::fs::read(get_fixture_path("sealed/short.piotp")).unwrap();
    for file in [&sealed_bytes, &passphrase_file] {
        assert!(matches!(
            decrypt_with_identities(file, &identities[2..]),
            Err(Error::WrongKey { .. })
        ));
    }
    assert!(matches!(encrypt_for_recipients(b"", &[]), Err(Error::Invalid { .. })));
}
