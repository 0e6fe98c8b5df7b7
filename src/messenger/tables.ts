// The messenger's tables, as steps for `store.migrate`. Flags are 0 or 1. What people write is in the log, never here.
export const tables = [
  [
    // A user who comes with an application's token has no password.
    `CREATE TABLE messenger_users (
      id TEXT PRIMARY KEY, name TEXT NOT NULL, about TEXT NOT NULL DEFAULT '', avatar TEXT,
      password TEXT, must_change BIGINT NOT NULL DEFAULT 0,
      admin BIGINT NOT NULL DEFAULT 0, disabled BIGINT NOT NULL DEFAULT 0, created_at BIGINT NOT NULL)`,
    `CREATE TABLE messenger_contacts (
      user_id TEXT NOT NULL, contact_id TEXT NOT NULL, alias TEXT NOT NULL DEFAULT '',
      muted BIGINT NOT NULL DEFAULT 0, blocked BIGINT NOT NULL DEFAULT 0, PRIMARY KEY (user_id, contact_id))`,
    `CREATE TABLE messenger_failures (
      user_id TEXT NOT NULL, address TEXT NOT NULL, failures BIGINT NOT NULL, expires_at BIGINT NOT NULL,
      PRIMARY KEY (user_id, address))`,
    `CREATE TABLE messenger_devices (
      id TEXT PRIMARY KEY, user_id TEXT NOT NULL, details TEXT NOT NULL, address TEXT NOT NULL, user_agent TEXT NOT NULL,
      refresh_hash TEXT NOT NULL, push TEXT, created_at BIGINT NOT NULL, last_seen_at BIGINT NOT NULL,
      token_expires_at BIGINT NOT NULL, signed_out BIGINT NOT NULL DEFAULT 0)`,
    "CREATE INDEX messenger_devices_by_user ON messenger_devices (user_id)",

    `CREATE TABLE messenger_rooms (
      id TEXT PRIMARY KEY, name TEXT NOT NULL, description TEXT NOT NULL DEFAULT '', avatar TEXT,
      direct BIGINT NOT NULL, archived BIGINT NOT NULL DEFAULT 0,
      last_offset BIGINT NOT NULL DEFAULT 0, active_at BIGINT NOT NULL)`,
    // `unread` is kept in step by every commit that affects it, so listing rooms counts nothing.
    `CREATE TABLE messenger_members (
      room_id TEXT NOT NULL, user_id TEXT NOT NULL, admin BIGINT NOT NULL, joined_at BIGINT NOT NULL,
      delivered_offset BIGINT NOT NULL DEFAULT 0, read_offset BIGINT NOT NULL DEFAULT 0, unread BIGINT NOT NULL,
      PRIMARY KEY (room_id, user_id))`,
    "CREATE INDEX messenger_members_by_user ON messenger_members (user_id)",
    // `edit_offset` is that of the message's newest "edited" event, which a deletion must erase too.
    `CREATE TABLE messenger_messages (
      room_id TEXT NOT NULL, message_offset BIGINT NOT NULL, log_position BIGINT NOT NULL, author TEXT NOT NULL,
      sent_at BIGINT NOT NULL, edit_offset BIGINT NOT NULL DEFAULT 0, deleted BIGINT NOT NULL DEFAULT 0,
      PRIMARY KEY (room_id, message_offset))`,

    `CREATE TABLE messenger_files (
      id TEXT PRIMARY KEY, room_id TEXT NOT NULL, owner TEXT NOT NULL, name TEXT NOT NULL, type TEXT NOT NULL,
      size BIGINT NOT NULL, received BIGINT NOT NULL DEFAULT 0, parts BIGINT NOT NULL DEFAULT 0,
      milliseconds BIGINT NOT NULL DEFAULT 0, touched_at BIGINT NOT NULL, removed BIGINT NOT NULL DEFAULT 0)`,
    "CREATE INDEX messenger_files_by_owner ON messenger_files (owner)",
    // A part has no `first_byte` until its blob is stored, so a crash in between leaves nothing that is unaccounted for.
    `CREATE TABLE messenger_parts (
      blob_name TEXT PRIMARY KEY, file_id TEXT NOT NULL, first_byte BIGINT, size BIGINT NOT NULL, created_at BIGINT NOT NULL)`,
    "CREATE INDEX messenger_parts_by_file ON messenger_parts (file_id, first_byte)",
    `CREATE TABLE messenger_attachments (
      room_id TEXT NOT NULL, message_offset BIGINT NOT NULL, file_id TEXT NOT NULL,
      PRIMARY KEY (room_id, message_offset, file_id))`,
    "CREATE INDEX messenger_attachments_by_file ON messenger_attachments (file_id)",

    `CREATE TABLE messenger_transfers (
      id TEXT PRIMARY KEY, time BIGINT NOT NULL, direction TEXT NOT NULL, file_id TEXT NOT NULL, name TEXT NOT NULL,
      user_id TEXT, bytes BIGINT NOT NULL, milliseconds BIGINT NOT NULL)`,
    `CREATE TABLE messenger_audit (
      id TEXT PRIMARY KEY, time BIGINT NOT NULL, action TEXT NOT NULL, user_id TEXT, target TEXT,
      address TEXT NOT NULL, details TEXT NOT NULL)`,
    "CREATE TABLE messenger_cursors (name TEXT PRIMARY KEY, log_position BIGINT NOT NULL)",
  ],
];
