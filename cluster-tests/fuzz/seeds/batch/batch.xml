<batch><docs><doc _table="T" _ID="1"><field name="a">1</field><field name="m"><add><value>p &amp; q</value></add></field></doc></docs></batch>
