/* Stands for the application, whose build the image wraps. */
int main(void)
{
    return 0;
}
