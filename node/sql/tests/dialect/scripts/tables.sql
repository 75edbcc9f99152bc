-- Riders, their trips, and the legs of those. One trip has no rider, and some have no legs.
CREATE TABLE riders (
  id INTEGER PRIMARY KEY, name TEXT, joined DATE, invited_by INTEGER, balance NUMERIC(10,2), badges TEXT[]
);
INSERT INTO riders VALUES
  (1, 'Ines', '2023-05-01', NULL, 40.00, ARRAY['night', 'big wheel']),
  (2, 'omar', '2023-08-19', 1, -3.25, ARRAY['bell', NULL, 'bell']),
  (3, 'Åsa', NULL, 1, NULL, '{}'),
  (4, NULL, '2024-02-29', 3, 0.00, NULL);
CREATE TABLE trips (
  id BIGINT PRIMARY KEY, rider_id INTEGER, began TIMESTAMP, paid_on DATE, state TEXT, fare NUMERIC(12,2),
  slope DOUBLE PRECISION, zone SMALLINT
);
INSERT INTO trips VALUES
  (11, 1, '2024-03-01 08:00', '2024-03-02', 'done', 12.50, 0.5, 1),
  (12, 1, '2024-03-03 17:30', '2024-03-04', 'done', 12.50, NULL, 2),
  (13, 2, '2024-03-03 17:30', NULL, 'Done', 3.05, 0.25, NULL),
  (14, NULL, '2024-03-09 23:59:59.5', '2024-03-20', NULL, NULL, 0, 2),
  (15, 4, '2024-04-01 00:00', '2024-04-01', 'open', 150.00, 1, 3);
CREATE TABLE legs (trip_id BIGINT, mode TEXT, stops INTEGER, km REAL);
INSERT INTO legs VALUES (11, 'bus', 4, 0.25), (11, 'tram', 0, 2), (13, 'bus', NULL, NULL), (15, 'bus', 30, 0.125);
