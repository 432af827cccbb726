-- A history in format 1, which every later release must open whole.
PRAGMA user_version = 1;
CREATE TABLE tags (id INTEGER PRIMARY KEY, path TEXT UNIQUE, type TEXT);
CREATE TABLE samples (
    tag INTEGER, wall_ms INTEGER, value, status INTEGER, PRIMARY KEY (tag, wall_ms)
) WITHOUT ROWID;
CREATE TABLE journal (
    wall_ms INTEGER, time REAL, user TEXT, client TEXT, path TEXT, old, new, comment TEXT
);
INSERT INTO tags VALUES
    (1, 'Plant.Clock.Time', 'Double'),
    (2, 'Plant.Measurements.T', 'Double'),
    (3, 'Plant.Clock.Paused', 'Boolean'),
    (4, 'Plant.Rig', 'String');
INSERT INTO samples VALUES
    (1, 1700000000000, 0.0, 0), (1, 1700000001000, 60.0, 0), (1, 1700000002000, 120.0, 0),
    (1, 1700000003000, 180.0, 0), (1, 1700000004000, 240.0, 0),
    (2, 1700000000000, 58.0, 0), (2, 1700000001000, 58.5, 0), (2, 1700000002000, NULL, 2156658688),
    (2, 1700000004000, 59.0, 0),
    (3, 1700000000000, 0, 0), (3, 1700000004000, 1, 0),
    (4, 1700000000000, '=1+1', 0);
INSERT INTO journal VALUES
    (1700000003950, 237.0, 'anonymous', '@shell at 127.0.0.1', 'Plant.Clock.Paused', 0, 1, '');
