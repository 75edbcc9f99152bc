-- Arithmetic
1+1 → (2)
2147483647+1 → 22003
-2147483648 → (-2147483648)
5/2 → (2)
-5%3 → (-2)
1/0 → 22012
1.0/3 → (0.33333333333)
10::numeric/4 → (2.5)
2^10 → (1024)
-2^2 → (4)
|/16 → (4)
@ -3 → (3)
5&3 → (1)
5|3 → (7)
5#3 → (6)
~5 → (-6)
1<<4 → (16)
1e3 → (1000)
1.5e-3 → (0.0015)
0.1::float+0.2 → (0.3)
1e308::float*10 → 22003
'NaN'::float/0 → (NaN)
1::real/3 → (0.33333333333)
1e15::float → (1000000000000000)
123456789::real → (123456790)
32767::int2+1::int2 → 22003
-(-2147483648)::int → 22003
5.5%2 → (1.5)
div(9,4) → (2)
mod(9,4.5) → (0)
1+'2' → (3)
1+'a' → 22P02
'1'+'2' → 42725
1+true → 42883
1=true → 42883

-- Functions
round(2.5) → (3)
round(2.5::float) → (2)
round(1234.567,-2)::text → (1200)
round(1.5,3)::text → (1.500)
round(5,2)::text → (5.00)
trunc(-1.99,1)::text → (-1.9)
ceil(-1.5) → (-1)
floor(-1.5) → (-2)
sign(-2.5) → (-1)
abs(-2.50)::text → (2.50)
sqrt(2) → (1.4142135624)
sqrt(-1) → 2201F
ln(0) → 2201E
log(100) → (2)
log(2,8) → (3)
exp(1) → (2.7182818285)
power(2,0.5) → (1.4142135624)
power(0,-1) → 2201F
pi() → (3.1415926536)
gcd(12,18) → (6)
lcm(4,6) → (12)
factorial(20) → (2432902008200000000)
width_bucket(5.35,0.024,10.06,5) → (3)
degrees(1) → (57.295779513)
atan2(1,2) → (0.463647609)
acos(2) → 22003
cbrt(27) → (3)
greatest(1,2.5,null) → (2.5)
least('b','a') → (a)
nullif(1,1) → (NULL)
nullif(1,2.5) → (1)
coalesce(null,1,2.5) → (1)
coalesce(null,null) → (NULL)
coalesce(1,'a') → 22P02
trim_scale(1.500)::text → (1.5)
num_nulls(1,null) → (1)

-- Casts and literals
'1.005'::numeric(5,2) → (1.01)
12345::numeric(4,0) → 22003
' 12 '::int → (12)
'1.5'::int → 22P02
1.5::int → (2)
2.5::float::int → (2)
'abc'::varchar(2) → (ab)
123::text → (123)
true::text → (true)
't'::bool → (t)
'x'::bool → 22P02
0::bool → (f)
'\x01ff'::bytea → (\x01ff)
'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'::uuid → (a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11)
'x'::uuid → 22P02
0.1::float::numeric → (0.1)
1.1::real::float8 → (1.1000000238)
date '2024-01-01'::int → 42846
1::foo → 42704
'1e400'::float → 22003
cast(1 as bigint) → (1)
int4(2.2) → (2)
null::int → (NULL)
null → (NULL)
'a' → (a)
E'a\nb' → (a↵b)
$$x'y$$ → (x'y)
pg_typeof(1.5)::text → (numeric)
pg_typeof(now())::text → (timestamp with time zone)
'a' collate "C" → (a)

-- Signs and lists
1<-1 → (f)
1>=-1 → (t)
1>=+1 → (t)
2*-1 → (-2)
1<>-1 → (t)
5%-2 → 42883
1 in ((select 1), 2) → (t)
1 in ((select 2)+1) → (f)
1 in ((select 1) union (select 2)) → (t)
1 in ((select 1)) → (t)
1 not in ((select 2), (select 3)) → (t)
